"""The weaker fields' spatial decay, partly non-centred (Murray and Adams, 2010).

Most of a weak field lies hidden under the dominant one, where its draw only echoes the decay that
it was drawn with. So the field moves with its decay, while η (time, site) stays fixed in

    f = m(φs) + η · R(φs)^½

and the dominant fields are integrated out. The suggestion m is the field's mean if the other layer
had the same eigenvectors. Any m would be valid, and a good one all but integrates the field out.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.model.space import Spectrum
from stcp_jax.sampler.moves.collapsed_covariance import collapsed_likelihood
from stcp_jax.sampler.moves.slice import slice_step
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import (
    State,
    field_values,
    latent_mean,
    layer,
    layer_fields,
    pair_prior,
    shift_field,
    spectrum_of,
    with_spectrum,
)
from stcp_jax.statespace.autoregression import Steps
from stcp_jax.statespace.pair import PairFilter

_LOG_DECAY_SD = 0.25


def _pooling_ties(eigenvalues: Array) -> Array:
    """Averages over equal eigenvalues, whose vectors rounding sets anew at every decay."""
    gaps = eigenvalues[:, None] - eigenvalues
    ties = jnp.exp(-(gaps**2) / jnp.finfo(eigenvalues.dtype).eps)
    return ties / ties.sum(axis=0)


def noncentred_decay_move(key: Array, state: State, problem: Problem) -> tuple[State, Array]:
    """This leaves the dominant fields out of date: draw them again before reading them."""
    space, dominant = problem.space, state.tuning.dominant_layer

    both = state.latent - latent_mean(state, problem) + state.fields[0] + state.fields[1]

    def move(field: Array, current: tuple[State, Array]) -> tuple[State, Array]:
        state, failed = current
        values, spectrum = field_values(state, problem, field), spectrum_of(state, field)
        residual = state.latent - latent_mean(state, problem) + state.fields[dominant] + values
        _, log_time_decay, log_scale = state.log_covariance[field]
        steps = Steps.of(problem.gaps[field], log_time_decay)

        def suggestion(spectrum: Spectrum) -> Array:
            """In the spectrum's eigenbasis."""
            basis = space.basis(spectrum)
            overlaps = basis.T @ space.basis(state.spectra)
            along = jnp.sum(overlaps**2 * state.spectra.values[:, None], axis=-1)
            along = along @ _pooling_ties(spectrum.values)
            prior = pair_prior(problem, state.log_covariance, along.at[field].set(spectrum.values))
            mean = PairFilter.of(prior).mean(both @ basis)[layer(field)]
            return mean * problem.covers[field][:, None]

        def log_density(log_covariance: Array, whitened: Array, values: Array) -> Array:
            def add(other: Array, density: Array) -> Array:
                spectrum = spectrum_of(state, other)
                rotated = (residual - values) @ space.basis(spectrum)
                own = state.log_covariance[other]
                return density + collapsed_likelihood(problem, other, own, spectrum, rotated)

            bare = 1 - problem.layer_covers(dominant)
            density = problem.priors.field.log_density(log_covariance).sum()
            density -= jnp.sum(whitened * steps.solve(whitened)) * jnp.exp(-2 * log_scale) / 2
            density -= jnp.sum((residual - values) ** 2 * bare[:, None]) / 2
            return lax.fori_loop(*layer_fields(problem, dominant), add, density)

        basis, inverse_sd = space.basis(spectrum), lax.rsqrt(spectrum.values)
        whitened = (values @ basis) * inverse_sd
        departure = (whitened - suggestion(spectrum) * inverse_sd) @ basis.T

        def along(offset: Array) -> tuple[tuple, Array]:
            log_covariance = state.log_covariance[field].at[0].add(offset)
            spectrum = space.spectrum(log_covariance[0])
            basis, sd = space.basis(spectrum), jnp.sqrt(spectrum.values)
            whitened = departure @ basis + suggestion(spectrum) / sd
            moved = (whitened * sd) @ basis.T
            density = log_density(log_covariance, whitened, moved)
            return (log_covariance, spectrum, moved), density

        start = (state.log_covariance[field], spectrum, values)
        (log_covariance, spectrum, moved), _, lost = slice_step(
            jax.random.fold_in(key, field),
            along,
            start,
            log_density(start[0], whitened, values),
            _LOG_DECAY_SD,
        )
        state = shift_field(state, problem, field, moved - values)
        return with_spectrum(state, field, log_covariance, spectrum), failed | lost

    start = (state, jnp.zeros((), bool))
    return lax.fori_loop(*layer_fields(problem, 1 - dominant), move, start)
