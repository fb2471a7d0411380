"""The collapsed move: all else with both fields integrated out (Liu, 1994), and then the fields.

    π − x'θ ~ N(0, K_U + K_V + I)

Where every field has the same spatial eigenvectors, that density is one two-state Kalman filter a
component, and the data are rotated once a sweep. It gives `log_covariance` (field, 3) with the
overall scale, then the cutpoints and coefficients. A simulation smoother (Durbin and Koopman, 2002)
then draws `fields` (2, time, site), so no split move is needed.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.model.space import FixedBasisSpace
from stcp_jax.sampler.moves.collapsed_regression import (
    Regression,
    common_slopes,
    draw_with_cutpoints,
)
from stcp_jax.sampler.moves.cutpoint import bin_parts
from stcp_jax.sampler.moves.group_scale import coefficient_squares, rescaled
from stcp_jax.sampler.moves.slice import slice_step
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import Info, State, pair_prior
from stcp_jax.statespace.pair import PairFilter


def collapsed_move(key: Array, state: State, problem: Problem) -> tuple[State, Info]:
    """The fields are integrated out until the last draw."""
    space, design, keys = problem.space, problem.rotated_fixed, jax.random.split(key, 3)
    assert isinstance(space, FixedBasisSpace) and design is not None
    segments = jnp.arange(problem.n_segments)
    common = common_slopes(state, problem, segments)

    parts = space.rotate(bin_parts(state)[0])
    residual = parts.sum(axis=1) - jnp.sum(design * state.beta[problem.segment][..., None], axis=1)
    if state.gamma.size:
        residual -= space.rotate(jnp.sum(problem.varying * state.gamma[problem.segment], axis=1))
        design = jnp.hstack([design, space.rotate(problem.varying * common[problem.segment])])

    state, factor, failed = _draw_covariances(keys[0], state, problem, residual)
    kalman = PairFilter.of(pair_prior(problem, state.log_covariance, state.spectra.values))
    responses = factor * jnp.hstack([residual[:, None], parts])
    regression = Regression.of(state, problem, kalman.whiten, segments, common, design, responses)
    state, residual, stuck = draw_with_cutpoints(keys[1], state, problem, regression)
    fields = kalman.sample(residual, jax.random.normal(keys[2], (3, *residual.shape)))
    return state._replace(fields=space.unrotate(fields)), Info.counting(failed, stuck)


def _draw_covariances(
    key: Array, state: State, problem: Problem, residual: Array
) -> tuple[State, Array, Array]:
    """Slice the covariances and a factor on everything but the noise, along the joint lines.

    Returns the state, with its fields out of date, the factor, and which slices failed.
    """
    power = state.latent.size + state.beta.size + state.gamma.size
    squares, lines = coefficient_squares(state, problem), state.joint_lines
    assert lines is not None

    def log_density(point: Array) -> Array:
        log_factor, log_covariance = point[0], point[1:].reshape(-1, 3)
        density = power * log_factor - jnp.exp(2 * log_factor) * squares / 2
        density += problem.priors.gap.log_density(state.log_gaps + log_factor).sum()
        density += problem.priors.field.log_density(log_covariance).sum()
        values = jax.vmap(problem.space.spectrum)(log_covariance[:, 0]).values
        prior = pair_prior(problem, log_covariance, values)
        return density + prior.log_likelihood(residual, jnp.exp(log_factor))

    def move(current: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple, Array]:
        def along(offset: Array) -> tuple[Array, Array]:
            point = current[0] + offset * inputs[1]
            return point, log_density(point)

        point, density, failed = slice_step(inputs[0], along, *current, 1.0)
        return (point, density), failed

    start = jnp.append(jnp.zeros(1), state.log_covariance)
    inputs = (jax.random.split(key, len(lines)), lines)
    (point, _), failed = lax.scan(move, (start, log_density(start)), inputs)
    log_covariance = point[1:].reshape(-1, 3)
    spectra = jax.vmap(problem.space.spectrum)(log_covariance[:, 0])
    return rescaled(state, point[0], log_covariance, spectra), jnp.exp(point[0]), failed
