"""The lines along which covariances are sliced, fitted to the current draw.

They come from the Fisher information in Whittle's approximation. They change how fast a chain
mixes and never what it samples, provided that they are left alone after warm-up.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.model.autoregression import Steps
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import State, Tuning, overall_scale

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


def tune(state: State, problem: Problem) -> State:
    scale = overall_scale(state.log_gaps, state.latent)
    tuning = tuning_for(state.log_covariance, state.spectra.values, scale, problem)
    return state._replace(tuning=tuning)


def _tune_field(
    problem: Problem, log_covariance: Array, values: Array, length: Array
) -> tuple[Array, ...]:
    """A field's directions; how its covariance best follows a rescaling of the data; how much
    of the information about that rescaling this explains away; and how many of its components
    stand above the noise."""
    log_space_decay, log_time_decay, log_scale = log_covariance
    cosines = jnp.cos(jnp.pi * (jnp.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES)

    def log_power(log_decay: Array) -> Array:
        carry, fresh = Steps.of(jnp.ones(()), log_decay)
        return jnp.log(fresh / (1 - 2 * carry * cosines + carry**2))

    power, by_time = jax.jvp(log_power, (log_time_decay,), (jnp.ones_like(log_time_decay),))
    nearby = problem.space.spectrum(log_space_decay + _DECAY_STEP).values
    by_space = jnp.log(nearby / values) / _DECAY_STEP
    by_scale = 2.0 if problem.free_scales else 0.0
    signal_share = jax.nn.sigmoid(2 * log_scale + power[:, None] + jnp.log(values))
    scores = jnp.stack(jnp.broadcast_arrays(by_space[None], by_time[:, None], by_scale))
    scores = (signal_share * scores).reshape(3, -1)

    weight, sd = length / (2 * _FREQUENCIES), problem.laws.field.sd
    information = weight * scores @ scores.T + jnp.diag(jnp.where(sd > 0, sd, 1.0) ** -2)
    covariance, with_rescaling = jnp.linalg.inv(information), 2 * weight * scores.sum(axis=1)
    slopes = covariance @ with_rescaling
    # In a Cholesky factor only the first column moves the spatial decay.
    directions = jnp.linalg.cholesky(covariance).T
    return directions, slopes, with_rescaling @ slopes, weight * signal_share.sum()
