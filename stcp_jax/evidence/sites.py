"""Expectation propagation's Gaussian stand-ins for the ordinal terms, one a cell."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from stcp_jax.evidence.statespace import Gaussian, transposed
from stcp_jax.model.ordinal import LOG_SQRT_2PI, bin_edges, log_interval

# A missing cell keeps this precision: too little to matter, and enough to recover its cavity.
LEAST_PRECISION = 1e-7


class Sites(NamedTuple):
    """Each cell's term, as an observation `shift / precision` of its latent mean."""

    precision: Array
    shift: Array

    @property
    def observations(self) -> Array:
        return self.shift / self.precision

    def towards(self, target: "Sites", share: Array | float) -> "Sites":
        return Sites(*(old + share * (new - old) for old, new in zip(self, target, strict=True)))


class Cavities(NamedTuple):
    """The belief about each cell's latent mean from all the other cells."""

    mean: Array
    variance: Array

    @classmethod
    def of(cls, sites: Sites, weighted_error: Array, inverse_diagonal: Array) -> Self:
        """Leave-one-out moments, from Σ⁻¹·(observations − prior mean) and the diagonal of Σ⁻¹."""
        variance = jnp.maximum(1 / inverse_diagonal - 1 / sites.precision, 1e-12)
        return cls(sites.observations - weighted_error / inverse_diagonal, variance)


class Match(NamedTuple):
    """What the ordinal terms say of the cavities, cell by cell."""

    sites: Sites  # those that would match the moments of cavity × ordinal term
    log_correction: Array  # turns the Gaussian evidence of the current sites into EP's
    mismatch: Array  # roughly the divergence of the matched marginal from the current one
    by_lower: Array  # slope of the log evidence in the lower edge of the bin
    by_upper: Array


def match(cavities: Cavities, sites: Sites, cutpoints: Array, levels: Array) -> Match:
    mean, variance = cavities
    scale = lax.rsqrt(1 + variance)
    lower, upper = ((edge - mean) * scale for edge in bin_edges(cutpoints, levels))
    log_mass = log_interval(lower, upper)
    at_lower, at_upper = (
        scale * jnp.exp(-(edge**2) / 2 - LOG_SQRT_2PI - log_mass) for edge in (lower, upper)
    )
    lower, upper = (jnp.where(jnp.isinf(edge), 0.0, edge) for edge in (lower, upper))
    slope = at_lower - at_upper
    curvature = slope**2 + scale * (upper * at_upper - lower * at_lower)
    curvature = jnp.clip(curvature, 0.0, scale**2)
    precision = jnp.maximum(curvature / (1 - curvature * variance), LEAST_PRECISION)
    matched = Sites(precision, slope * (1 + precision * variance) + precision * mean)

    total = variance + 1 / sites.precision
    error = sites.observations - mean
    log_correction = log_mass + LOG_SQRT_2PI + (jnp.log(total) + error**2 / total) / 2
    marginal = variance / (1 + variance * sites.precision)
    mismatch = (variance * (slope - error / total)) ** 2 / (2 * marginal)
    mismatch += (marginal * (precision - sites.precision)) ** 2 / 4
    return Match(matched, log_correction, mismatch, -at_lower, at_upper)


class Innovation(NamedTuple):
    """One slice of sites against its prediction, where F is the prediction error's covariance."""

    inverse: Array  # F⁻¹
    weighted_error: Array  # F⁻¹ · error
    log_density: Array

    @classmethod
    def of(cls, predicted: Gaussian, sites: Sites) -> Self:
        covariance = predicted.covariance + jnp.diag(1 / sites.precision)
        factor = lax.linalg.cholesky(covariance, symmetrize_input=False)
        root = solve_triangular(factor, jnp.eye(len(factor)), lower=True)
        inverse = transposed(root) @ root
        error = sites.observations - predicted.mean
        weighted = inverse @ error
        terms = jnp.log(jnp.diag(factor)) + error * weighted / 2 + LOG_SQRT_2PI
        return cls(inverse, weighted, -terms.sum())
