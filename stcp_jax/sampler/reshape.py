"""The spatial decay of the weaker fields, with the dominant ones integrated out.

Most of a weak field lies hidden under the dominant one, where its draw only echoes the decay that
it was drawn with. So here the field is reshaped along with its decay: its whitened values stay.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.model.space import Spectrum
from stcp_jax.sampler.covariance import collapsed_likelihood
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.slice import slice_step
from stcp_jax.sampler.state import (
    State,
    field_values,
    latent_mean,
    layer_fields,
    shift_field,
    spectrum_of,
    with_spectrum,
)

_LOG_DECAY_SD = 0.15


def reshape_weaker(key: Array, state: State, problem: Problem) -> tuple[State, Array]:
    """This leaves the dominant fields out of date: draw them again before reading them."""
    space, dominant = problem.space, state.tuning.dominant_layer

    def power(values: Array, spectrum: Spectrum, exponent: float) -> Array:
        basis = space.basis(spectrum)
        return ((values @ basis) * spectrum.values**exponent) @ basis.T

    def reshape(field: Array, current: tuple[State, Array]) -> tuple[State, Array]:
        state, failed = current
        values, spectrum = field_values(state, problem, field), spectrum_of(state, field)
        whitened = power(values, spectrum, -0.5)
        residual = state.latent - latent_mean(state, problem) + state.fields[dominant] + values

        def log_density(log_covariance: Array, values: Array) -> Array:
            def add(other: Array, density: Array) -> Array:
                spectrum = spectrum_of(state, other)
                rotated = (residual - values) @ space.basis(spectrum)
                own = state.log_covariance[other]
                return density + collapsed_likelihood(problem, other, own, spectrum, rotated)

            bare = 1 - problem.layer_covers(dominant)
            density = problem.laws.field.log_density(log_covariance).sum()
            density -= jnp.sum((residual - values) ** 2 * bare[:, None]) / 2
            return lax.fori_loop(*layer_fields(problem, dominant), add, density)

        def along(offset: Array) -> tuple[tuple, Array]:
            log_covariance = state.log_covariance[field].at[0].add(offset)
            spectrum = space.spectrum(log_covariance[0])
            reshaped = power(whitened, spectrum, 0.5)
            return (log_covariance, spectrum, reshaped), log_density(log_covariance, reshaped)

        start = (state.log_covariance[field], spectrum, values)
        (log_covariance, spectrum, reshaped), _, lost = slice_step(
            jax.random.fold_in(key, field),
            along,
            start,
            log_density(start[0], values),
            _LOG_DECAY_SD,
        )
        state = shift_field(state, problem, field, reshaped - values)
        return with_spectrum(state, field, log_covariance, spectrum), failed | lost

    start = (state, jnp.zeros((), bool))
    return lax.fori_loop(*layer_fields(problem, 1 - dominant), reshape, start)
