"""Rescaling everything against the unit noise, with U or every V integrated out.

The levels see only the ratio of the noise to all else, and a local field can pass for noise. So
π, the cutpoints, the coefficients and the other fields grow by one factor, while the covariances
of the fields that are integrated out follow the line that best makes up for it.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from stcp_jax.model.space import Spectrum, correlation
from stcp_jax.sampler.covariance import collapsed_likelihood
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.slice import slice_step
from stcp_jax.sampler.state import State, latent_mean


def rescale(key: Array, state: State, problem: Problem) -> tuple[State, Array]:
    """This leaves the tuned layer of fields out of date: draw it again before reading it."""
    tuning, space = state.tuning, problem.space
    layer = tuning.rescaled_layer
    residual = state.latent - latent_mean(state, problem) + state.fields[layer]
    first, stop = layer, jnp.where(layer == 0, 1, problem.n_fields)
    covered = jnp.where(layer == 0, 1.0, problem.covers[1:].sum(axis=0))
    squares = _coefficient_squares(state, problem) + jnp.sum(residual**2 * (1 - covered[:, None]))
    n_scaled = state.latent.size + state.beta.size + state.gamma.size

    def along(log_factor: Array) -> tuple[tuple[Array, Spectrum], Array]:
        log_covariance = state.log_covariance + log_factor * tuning.rescaling_slopes

        def add(field: Array, current: tuple[Spectrum, Array]) -> tuple[Spectrum, Array]:
            spectrum = lax.cond(
                log_factor == 0,
                lambda: jax.tree.map(lambda stacked: stacked[field], state.spectra),
                lambda: space.spectrum(log_covariance[field, 0]),
            )
            rotated = jnp.exp(log_factor) * residual @ space.basis(spectrum)
            term = collapsed_likelihood(problem, field, log_covariance[field], spectrum, rotated)
            spectra = jax.tree.map(lambda old, new: old.at[field].set(new), current[0], spectrum)
            return spectra, current[1] + term

        density = n_scaled * log_factor - jnp.exp(2 * log_factor) * squares / 2
        density += problem.laws.gap.log_density(state.log_gaps + log_factor).sum()
        density += problem.laws.field.log_density(log_covariance).sum()
        spectra, density = lax.fori_loop(first, stop, add, (state.spectra, density))
        return (log_factor, spectra), density

    (log_factor, spectra), _, failed = slice_step(
        key, along, *along(jnp.zeros(())), tuning.rescaling_sd
    )
    factor = jnp.exp(log_factor)
    return state._replace(
        latent=factor * state.latent,
        log_gaps=state.log_gaps + log_factor,
        beta=factor * state.beta,
        gamma=factor * state.gamma,
        fields=factor * state.fields,
        log_covariance=state.log_covariance + log_factor * tuning.rescaling_slopes,
        spectra=spectra,
    ), failed


def _coefficient_squares(state: State, problem: Problem) -> Array:
    """θ' Cov(θ)⁻¹ θ under the prior."""

    def whiten(log_omega: Array, slopes: Array) -> Array:
        root = jnp.linalg.cholesky(correlation(problem.space.distances, log_omega))
        return solve_triangular(root, slopes, lower=True)

    squares = jnp.sum(state.beta**2)
    if state.gamma.size:
        squares += jnp.sum(jax.vmap(jax.vmap(whiten))(state.log_omega, state.gamma) ** 2)
    return squares / problem.kappa
