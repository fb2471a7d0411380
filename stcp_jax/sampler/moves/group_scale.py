"""A generalised Gibbs step on the scale of all but the noise (Liu and Sabatti, 2000).

The levels see only the ratio of the noise to all else, and a local field can pass for noise. So
z = (π, θ), the cutpoints and the other fields grow by one factor g, with U or every V integrated
out:

    p(log g) ∝ p(g·z, g·δ, ψ(g)) · g^{dim z}

ψ(g) follows the line on which the fields that are integrated out best make up for it. What they
make up for is variance, so that line is straight in the noise's variance relative to the rest.
Draws one scalar, which moves every part of the state but ω.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from stcp_jax.model.space import Spectrum, correlation
from stcp_jax.sampler.moves.collapsed_covariance import collapsed_likelihood
from stcp_jax.sampler.moves.slice import slice_step
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import State, latent_mean, layer_fields, overall_scale, spectrum_of


def rescale(key: Array, state: State, problem: Problem) -> tuple[State, Array]:
    """This leaves the dominant fields out of date: draw them again before reading them."""
    tuning, space = state.tuning, problem.space
    layer = tuning.dominant_layer
    residual = state.latent - latent_mean(state, problem) + state.fields[layer]
    covered = problem.layer_covers(layer)
    squares = coefficient_squares(state, problem) + jnp.sum(residual**2 * (1 - covered[:, None]))
    # The 2 is the Jacobian from the log factor to the variance.
    power = state.latent.size + state.beta.size + state.gamma.size + 2
    variance = (tuning.scale / overall_scale(state.log_gaps, state.latent)) ** 2

    def along(offset: Array) -> tuple[tuple[Array, Array, Spectrum], Array]:
        feasible = offset > -variance
        offset = jnp.where(feasible, offset, 0.0)
        log_factor = -jnp.log1p(offset / variance) / 2
        log_covariance = state.log_covariance.at[:, 2].add(log_factor)
        log_covariance -= offset * tuning.rescaling_slopes / 2

        def add(field: Array, current: tuple[Spectrum, Array]) -> tuple[Spectrum, Array]:
            spectrum = lax.cond(
                offset == 0,
                lambda: spectrum_of(state, field),
                lambda: space.spectrum(log_covariance[field, 0]),
            )
            rotated = jnp.exp(log_factor) * residual @ space.basis(spectrum)
            term = collapsed_likelihood(problem, field, log_covariance[field], spectrum, rotated)
            spectra = jax.tree.map(lambda old, new: old.at[field].set(new), current[0], spectrum)
            return spectra, current[1] + term

        density = power * log_factor - jnp.exp(2 * log_factor) * squares / 2
        density += problem.priors.gap.log_density(state.log_gaps + log_factor).sum()
        density += problem.priors.field.log_density(log_covariance).sum()
        spectra, density = lax.fori_loop(
            *layer_fields(problem, layer), add, (state.spectra, density)
        )
        return (log_factor, log_covariance, spectra), jnp.where(feasible, density, -jnp.inf)

    (log_factor, log_covariance, spectra), _, failed = slice_step(
        key, along, *along(jnp.zeros(())), 2 * tuning.rescaling_sd
    )
    return rescaled(state, log_factor, log_covariance, spectra), failed


def rescaled(state: State, log_factor: Array, log_covariance: Array, spectra: Spectrum) -> State:
    """Everything multiplied by one factor, under these covariances."""
    factor = jnp.exp(log_factor)
    return state._replace(
        latent=factor * state.latent,
        log_gaps=state.log_gaps + log_factor,
        beta=factor * state.beta,
        gamma=factor * state.gamma,
        fields=factor * state.fields,
        log_covariance=log_covariance,
        spectra=spectra,
    )


def coefficient_squares(state: State, problem: Problem) -> Array:
    """θ' Cov(θ)⁻¹ θ under the prior."""

    def whiten(log_omega: Array, slopes: Array) -> Array:
        root = jnp.linalg.cholesky(correlation(problem.space.distances, log_omega))
        return solve_triangular(root, slopes, lower=True)

    squares = jnp.sum(state.beta**2)
    if state.gamma.size:
        squares += jnp.sum(jax.vmap(jax.vmap(whiten))(state.log_omega, state.gamma) ** 2)
    return squares / problem.kappa
