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

from stcp_jax.model.space import Spectrum
from stcp_jax.sampler.moves.collapsed_covariance import collapsed_likelihood
from stcp_jax.sampler.moves.screening import screened_step
from stcp_jax.sampler.moves.slice import slice_step
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import State, latent_mean, layer_fields, overall_scale, spectrum_of

_Point = tuple[Array, Array, Spectrum]  # the log factor, `log_covariance` and its spectra


def rescale(key: Array, state: State, problem: Problem) -> tuple[State, Array]:
    """This leaves the dominant fields out of date: draw them again before reading them."""
    tuning, space = state.tuning, problem.space
    layer = tuning.dominant_layer
    dominant = layer_fields(problem, layer)
    residual = state.latent - latent_mean(state, problem) + state.fields[layer]
    covered = problem.layer_covers(layer)
    squares = coefficient_squares(state, problem) + jnp.sum(residual**2 * (1 - covered[:, None]))
    # The 2 is the Jacobian from the log factor to the variance.
    power = state.latent.size + state.beta.size + state.gamma.size + 2
    variance = (tuning.scale / overall_scale(state.log_gaps, state.latent)) ** 2

    def at(offset: Array) -> tuple[Array, Array, Array]:
        """The log factor, the covariances, and the log density but for the dominant fields'."""
        feasible = offset > -variance
        offset = jnp.where(feasible, offset, 0.0)
        log_factor = -jnp.log1p(offset / variance) / 2
        log_covariance = state.log_covariance.at[:, 2].add(log_factor)
        log_covariance -= offset * tuning.rescaling_slopes / 2
        density = power * log_factor - jnp.exp(2 * log_factor) * squares / 2
        density += problem.priors.gap.log_density(state.log_gaps + log_factor).sum()
        density += problem.priors.field.log_density(log_covariance).sum()
        return log_factor, log_covariance, jnp.where(feasible, density, -jnp.inf)

    def along(offset: Array) -> tuple[_Point, Array]:
        log_factor, log_covariance, density = at(offset)

        def add(field: Array, current: tuple[Spectrum, Array]) -> tuple[Spectrum, Array]:
            spectrum = lax.cond(
                log_factor == 0,
                lambda: spectrum_of(state, field),
                lambda: space.spectrum(log_covariance[field, 0]),
            )
            rotated = jnp.exp(log_factor) * residual @ space.basis(spectrum)
            term = collapsed_likelihood(problem, field, log_covariance[field], spectrum, rotated)
            spectra = jax.tree.map(lambda old, new: old.at[field].set(new), current[0], spectrum)
            return spectra, current[1] + term

        spectra, density = lax.fori_loop(*dominant, add, (state.spectra, density))
        return (log_factor, log_covariance, spectra), density

    def screen(near: _Point, offsets: Array) -> Array:
        log_factors, log_covariances, densities = jax.vmap(at)(offsets)

        def add(field: Array, densities: Array) -> Array:
            rotated = residual @ space.basis(near[2])[field]

            def rough(inputs: tuple[Array, Array]) -> Array:
                factor, own = inputs
                spectrum = Spectrum(space.rough_values(own[0]), None)
                return collapsed_likelihood(problem, field, own, spectrum, factor * rotated)

            return densities + lax.map(rough, (jnp.exp(log_factors), log_covariances[:, field]))

        return lax.fori_loop(*dominant, add, densities)

    start, sd = along(jnp.zeros(())), 2 * tuning.rescaling_sd
    if space.is_costly:
        return rescaled(state, *screened_step(key, along, screen, *start, sd)[0]), jnp.bool(False)
    point, _, failed = slice_step(key, along, *start, sd)
    return rescaled(state, *point), failed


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
    squares = jnp.sum(state.beta**2)
    if state.gamma.size:
        squares += jnp.sum(problem.space.whiten(state.log_omega, state.gamma) ** 2)
    return squares / problem.kappa
