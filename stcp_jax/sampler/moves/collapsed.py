"""The collapsed move: all else with both fields integrated out (Liu, 1994), and then the fields.

    π − x'θ ~ N(0, K_U + K_V + I)

Where every field has the same spatial eigenvectors, that density is one two-state Kalman filter a
component. It gives `log_covariance` (field, 3) with the overall scale, then the cutpoints and
coefficients. A simulation smoother (Durbin and Koopman, 2002) then makes `fields` (2, time,
component) from standard normals z, so no split move is needed.

z is independent of all that was drawn in between. So it need not be fresh, and is overrelaxed from
the z behind the old fields (Adler, 1981):

    z ← −α·z + √(1 − α²)·N(0, I)
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.sampler.moves.collapsed_regression import (
    Regression,
    common_slopes,
    draw_with_cutpoints,
)
from stcp_jax.sampler.moves.cutpoint import bin_parts
from stcp_jax.sampler.moves.group_scale import coefficient_squares, rescaled
from stcp_jax.sampler.moves.overrelaxation import overrelaxed_step
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import Info, State, pair_prior
from stcp_jax.statespace.pair import PairFilter

_OVERRELAXATION = 0.75  # α
_BINS_FOR_EACH_SCALED = 4  # a bin that is scaled takes a rotation, which is most of the cost


def collapsed_move(key: Array, state: State, problem: Problem) -> tuple[State, Info]:
    """The fields are integrated out until the last draw."""
    keys, segments = jax.random.split(key, 4), jnp.arange(problem.n_segments)
    assert problem.rotated is not None
    fixed, varying = jnp.split(problem.rotated, [state.beta.shape[1]], axis=1)
    # Ω·1 is the same at every site, since the constant is an eigenvector.
    common = common_slopes(state, problem, segments)
    design = jnp.hstack([fixed, varying * common[problem.segment, :, :1]])

    count = math.ceil(problem.n_levels / _BINS_FOR_EACH_SCALED)
    bins = jax.random.permutation(keys[3], problem.n_levels)[:count]
    residual = state.latent - jnp.sum(problem.varying * state.gamma[problem.segment], axis=1)
    responses = problem.space.from_sites(jnp.hstack([residual[:, None], bin_parts(state, bins)[0]]))
    residual = responses[:, 0] - jnp.sum(fixed * state.beta[problem.segment][..., None], axis=1)

    fresh = jax.random.normal(keys[2], (4, *residual.shape), jnp.float32).astype(residual.dtype)
    noise = _filter(state, problem).noise_behind(state.fields, residual, fresh[0])
    noise = math.sqrt(1 - _OVERRELAXATION**2) * fresh[1:] - _OVERRELAXATION * noise

    state, factor, failed = _draw_covariances(keys[0], state, problem, residual)
    kalman, responses = _filter(state, problem), factor * responses.at[:, 0].set(residual)
    regression = Regression.of(state, problem, kalman.whiten, segments, common, design, responses)
    state, residual, stuck = draw_with_cutpoints(keys[1], state, problem, regression, bins)
    return state._replace(fields=kalman.sample(residual, noise)), Info.counting(failed, stuck)


def _filter(state: State, problem: Problem) -> PairFilter:
    return PairFilter.of(pair_prior(problem, state.log_covariance, state.spectra.values))


def _draw_covariances(
    key: Array, state: State, problem: Problem, residual: Array
) -> tuple[State, Array, Array]:
    """Move the covariances and a factor on everything but the noise, along the joint lines.

    Returns the state, with its fields out of date, the factor, and which slices failed.
    """
    power = state.latent.size + state.beta.size + state.gamma.size
    squares, lines = coefficient_squares(state, problem), state.joint_lines
    assert lines is not None
    residual = residual.astype(jnp.float32)  # as it was rotated

    def log_density(point: Array) -> Array:
        log_factor, log_covariance = point[0], point[1:].reshape(-1, 3)
        density = power * log_factor - jnp.exp(2 * log_factor) * squares / 2
        density += problem.priors.gap.log_density(state.log_gaps + log_factor).sum()
        density += problem.priors.field.log_density(log_covariance).sum()
        values = jax.vmap(problem.space.spectrum)(log_covariance[:, 0]).values
        prior = pair_prior(problem, log_covariance, values).in_float32()
        return density + prior.log_likelihood(residual, jnp.exp(log_factor))

    def move(current: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple, Array]:
        def along(offset: Array) -> tuple[Array, Array]:
            point = current[0] + offset * inputs[1]
            return point, log_density(point)

        point, density, failed = overrelaxed_step(inputs[0], along, *current)
        return (point, density), failed

    start = jnp.append(jnp.zeros(1), state.log_covariance)
    inputs = (jax.random.split(key, len(lines)), lines)
    (point, _), failed = lax.scan(move, (start, log_density(start)), inputs)
    log_covariance = point[1:].reshape(-1, 3)
    spectra = jax.vmap(problem.space.spectrum)(log_covariance[:, 0])
    return rescaled(state, point[0], log_covariance, spectra), jnp.exp(point[0]), failed
