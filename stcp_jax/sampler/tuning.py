"""The lines along which covariances are sliced, fitted to the current draw.

They come from the Fisher information in Whittle's approximation. They change how fast a chain
mixes and never what it samples, provided that they are left alone after warm-up.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from stcp_jax.model.covariance import ar_spectrum, nugget
from stcp_jax.runtime.scopes import kernel_numerics
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import State, Tuning, overall_scale
from stcp_jax.sampler.whitening.adaptation import adapt

_FREQUENCIES = 32
_DECAY_STEP = 0.1


def tuning_for(
    log_covariance: Array, spectral_values: Array, scale: Array, problem: Problem
) -> Tuning:
    lengths = problem.covers.sum(axis=1)
    directions, slopes, explained, strength = lax.map(
        lambda inputs: _tune_field(problem, *inputs), (log_covariance, spectral_values, lengths)
    )
    layer = (strength[1:].sum() > strength[0]).astype(jnp.int32)
    collapsed = jnp.minimum(jnp.arange(problem.n_fields), 1) == layer
    slopes = jnp.where(collapsed[:, None], slopes - jnp.array([0.0, 0.0, 1.0]), 0.0)
    n_coefficients = problem.n_segments * (problem.fixed.shape[1] + problem.varying[0].size)
    information = (
        jnp.maximum(2 * problem.levels.size - explained @ collapsed, 0) + 2 * n_coefficients
    )
    return Tuning(directions, layer, slopes, lax.rsqrt(information), scale)


@kernel_numerics()
def tune(state: State, problem: Problem) -> State:
    return tune_lines(tune_trajectories(state, problem), problem)


def tune_trajectories(state: State, problem: Problem) -> State:
    if state.hamiltonian is None:
        return state
    return state._replace(hamiltonian=adapt(state.hamiltonian, problem))


def tune_lines(state: State, problem: Problem) -> State:
    log_covariance, values = state.log_covariance, state.spectra.values
    tuning = tuning_for(
        log_covariance, values, overall_scale(state.log_gaps, state.latent), problem
    )
    return state._replace(tuning=tuning, joint_lines=joint_lines(log_covariance, values, problem))


def joint_lines(log_covariance: Array, values: Array, problem: Problem) -> Array | None:
    """With a fixed basis, a line of one sd for the overall scale and for each free parameter."""
    if not problem.space.shares_basis:
        return None
    log_powers, slopes = jax.vmap(partial(_log_power, problem))(log_covariance, values)
    size, sd = 1 + log_covariance.size, problem.priors.field.sd

    def of_segment(segment: Array) -> Array:
        times = problem.segment == segment
        powers = jnp.exp(log_powers) * problem.covers[:, times.argmax(), None, None]
        scores = (slopes * (powers / (1 + powers.sum(axis=0)))[:, None]).reshape(size - 1, -1)
        scores = jnp.vstack([jnp.full_like(scores[:1], -2.0), scores])
        return times.sum() / (2 * _FREQUENCIES) * scores @ scores.T

    prior = jnp.append(jnp.ones(1), jnp.tile(jnp.where(sd > 0, sd, 1.0) ** -2, problem.n_fields))
    information = lax.map(of_segment, jnp.arange(problem.n_segments)).sum(axis=0)
    # Scaled to a unit diagonal and nudged, so that float32 can factorise it too.
    units = lax.rsqrt(jnp.diag(information) + prior)
    scaled = units[:, None] * (information + jnp.diag(prior)) * units
    root = jnp.linalg.cholesky(scaled + nugget(scaled.dtype) * jnp.eye(size))
    lines = solve_triangular(root, jnp.diag(units), lower=True)
    free = np.array([True, *[True, True, problem.free_scales] * problem.n_fields])
    return lines[free] * free


def _log_power(problem: Problem, log_covariance: Array, values: Array) -> tuple[Array, Array]:
    """A field's log spectral density by (frequency, component), and its three slopes."""
    log_space_decay, log_time_decay, log_scale = log_covariance
    cosines = jnp.cos(jnp.pi * (jnp.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES)

    def in_time(log_decay: Array) -> Array:
        return jnp.log(ar_spectrum(jnp.exp(log_decay), cosines))

    power, by_time = jax.jvp(in_time, (log_time_decay,), (jnp.ones_like(log_time_decay),))
    nearby = problem.space.spectrum(log_space_decay + _DECAY_STEP).values
    by_space = jnp.log(nearby / values) / _DECAY_STEP
    by_scale = 2.0 if problem.free_scales else 0.0
    slopes = jnp.stack(jnp.broadcast_arrays(by_space[None], by_time[:, None], by_scale))
    return 2 * log_scale + power[:, None] + jnp.log(values), slopes


def _tune_field(
    problem: Problem, log_covariance: Array, values: Array, length: Array
) -> tuple[Array, ...]:
    """A field's directions; how its covariance best follows a rescaling of the data; how much
    of the information about that rescaling this explains away; and how many of its components
    stand above the noise."""
    log_power, scores = _log_power(problem, log_covariance, values)
    signal_share = jax.nn.sigmoid(log_power)
    scores = (signal_share * scores).reshape(3, -1)

    weight, sd = length / (2 * _FREQUENCIES), problem.priors.field.sd
    information = weight * scores @ scores.T + jnp.diag(jnp.where(sd > 0, sd, 1.0) ** -2)
    covariance, with_rescaling = jnp.linalg.inv(information), 2 * weight * scores.sum(axis=1)
    slopes = covariance @ with_rescaling
    # In a Cholesky factor only the first column moves the spatial decay.
    directions = jnp.linalg.cholesky(covariance).T
    return directions, slopes, with_rescaling @ slopes, weight * signal_share.sum()
