"""The eigendecomposition of the spatial correlation, exact or in one fixed basis."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array

from stcp_jax.data.distances import median_distance
from stcp_jax.model.covariance import exponential, nugget, site_correlation


def correlation(distances: Array, log_decay: Array) -> Array:
    """R, for the log of its decay."""
    return site_correlation(distances, jnp.exp(log_decay))


class Spectrum(NamedTuple):
    """Eigenvalues, smallest first, and eigenvectors unless the space holds them."""

    values: Array
    vectors: Array | None


class ExactSpace(NamedTuple):
    """Decomposes the correlation anew for every decay."""

    distances: Array

    def spectrum(self, log_decay: Array) -> Spectrum:
        values, vectors = jnp.linalg.eigh(
            correlation(self.distances, log_decay), symmetrize_input=False
        )
        return Spectrum(jnp.maximum(values, nugget(values.dtype)), vectors)

    def basis(self, spectrum: Spectrum) -> Array:
        assert spectrum.vectors is not None
        return spectrum.vectors


class FixedBasisSpace(NamedTuple):
    """Keeps one set of eigenvectors for every decay, and looks the variances along them up.

    Of all covariances with these eigenvectors, the one with the true variance along each is the
    nearest to the true covariance in Kullback-Leibler divergence.
    """

    distances: Array
    vectors: Array  # float32, whose rounding is nothing beside the approximation, for speed
    log_decays: Array  # evenly spaced
    log_values: Array  # (decay, eigenvector)

    @classmethod
    def of(cls, distances: np.ndarray) -> Self:
        typical = median_distance(distances)
        nearest = np.median(np.where(distances > 0, distances, np.inf).min(axis=1))
        nearest = min(nearest, typical)
        # The reference range lies midway, on a log scale, between neighbours and the region.
        reference = exponential(distances / np.sqrt(nearest * typical), 1.0)
        # The constant must be one of the vectors, or a field common to all sites could not be had.
        reference -= reference.mean(axis=0)
        reference += 1 - reference.mean(axis=1, keepdims=True)
        vectors = scipy.linalg.eigh(reference, driver="evd", overwrite_a=True)[1]
        log_decays = np.arange(np.log(0.005 / typical), np.log(80 / nearest), 0.5)
        vectors = np.asfortranarray(vectors, np.float32)
        values = [_variances_along(vectors, np.exp(x) * distances) for x in log_decays]
        log_values = np.log(np.maximum(values, nugget(distances.dtype)))
        return cls(distances, vectors, log_decays, log_values)  # type: ignore[arg-type]

    def rotate(self, by_site: Array) -> Array:
        """From sites to components, along the last axis."""
        return _times(by_site, self.vectors)

    def unrotate(self, by_component: Array) -> Array:
        return _times(by_component, self.vectors.T)

    def spectrum(self, log_decay: Array) -> Spectrum:
        # A Catmull-Rom spline, because a kink at each knot would show in a narrow posterior.
        position = (log_decay - self.log_decays[0]) / (self.log_decays[1] - self.log_decays[0])
        inner = jnp.clip(position, 1, len(self.log_decays) - 2)
        knot = jnp.minimum(inner.astype(int), len(self.log_decays) - 3)
        a, b, c, d = self.log_values[knot + jnp.arange(-1, 3)]
        u = inner - knot
        cubic = c - a + u * (2 * a - 5 * b + 4 * c - d + u * (3 * (b - c) + d - a))
        # Below the table, all but the largest eigenvalue fall in proportion to the decay.
        log_values = b + u * cubic / 2 + jnp.minimum(position - 1, 0) * (c - a) / 2
        values = jnp.exp(log_values)
        return Spectrum(jnp.clip(values, nugget(values.dtype), len(values)), None)

    def basis(self, spectrum: Spectrum) -> Array:
        return self.vectors


def _variances_along(vectors: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """The diagonal of vectors' · exp(−ranges) · vectors, where the last vector is constant."""
    # Less 1, the matrix keeps its precision at long ranges, and one triangle tells all.
    lowered = np.expm1(-ranges.astype(np.float32))
    halves = scipy.linalg.blas.strmm(1.0, lowered.T, vectors)
    values = 2 * np.einsum("ia,ia->a", vectors, halves, dtype=float)
    values[-1] += len(values)
    return values


def _times(rows: Array, matrix: Array) -> Array:
    flat = rows.reshape(-1, rows.shape[-1]).astype(matrix.dtype)
    return jnp.matmul(flat, matrix, precision="highest").reshape(rows.shape).astype(rows.dtype)


Space = ExactSpace | FixedBasisSpace
