"""One span with its changes, as a linear state-space model.

The state stacks U, V and each covariate's varying slopes (a block of one value a site each), then
the fixed slopes and the intercept. Between time points each entry keeps the share `carry` of its
value and is topped up to its prior covariance. A change sets some carries to 0.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from stcp_jax.data.distances import median_distance
from stcp_jax.data.panel import Panel
from stcp_jax.model.design import joined_design, time_gaps
from stcp_jax.model.laws import Laws, cutpoints_from
from stcp_jax.model.priors import Prior
from stcp_jax.model.space import correlation

# An absent V has this log scale and not −∞, so that every covariance can be factorised.
_ABSENT_LOG_SCALE = -12.0


def padded_length(n_times: int) -> int:
    """Spans share a few array sizes, and so compilations. Loops stop at the true length."""
    return max(32, 1 << (n_times - 1).bit_length())


def transposed(matrix: Array) -> Array:
    """A transpose held in memory. Left to itself, XLA folds it into much slower CPU kernels."""
    return lax.optimization_barrier(matrix.T)


class Slice(NamedTuple):
    """One time point, or a stack of them: the levels, and the map H from state to latent mean."""

    levels: Array  # (site,)
    loadings: Array  # (block, site): 1 for the fields, then the varying covariates
    fixed: Array  # (site, coefficient): the intercept's column is last

    def observe(self, state: Array) -> Array:
        """H · state, for a (state, column) matrix."""
        n_blocks, n_sites = self.loadings.shape
        blocks = [state[b * n_sites : (b + 1) * n_sites] for b in range(n_blocks)]
        local = sum(self.loadings[b][:, None] * block for b, block in enumerate(blocks))
        return local + self.fixed @ state[n_blocks * n_sites :]

    def spread(self, by_site: Array) -> Array:
        """H' · by_site, for a (site, column) matrix."""
        local = [loading[:, None] * by_site for loading in self.loadings]
        return jnp.concatenate([*local, self.fixed.T @ by_site])

    def spread_columns(self, by_site: Array) -> Array:
        """by_site · H, for a (row, site) matrix."""
        return jnp.hstack([*(by_site * loading for loading in self.loadings), by_site @ self.fixed])


class Span(NamedTuple):
    """The data and prior of one span, padded in time."""

    slices: Slice
    gaps: Array
    length: Array
    distances: Array
    laws: Laws
    kappa: Array

    @classmethod
    def of(cls, panel: Panel, prior: Prior, changepoints: Sequence[int] = ()) -> Self:
        """Covariates are left out where they are constant between fixed `changepoints`."""
        (fixed, varying), distances = joined_design(panel, changepoints), panel.distances()

        def padded(array: np.ndarray) -> np.ndarray:
            extra = padded_length(panel.n_times) - panel.n_times
            return np.pad(array, [(0, extra)] + [(0, 0)] * (array.ndim - 1))

        fields = np.ones((panel.n_times, 2, panel.n_sites))
        loadings = np.concatenate([fields, varying.swapaxes(1, 2)], axis=1)
        slices = (panel.levels.astype(np.int32), loadings, fixed[..., ::-1])
        parts = (
            Slice(*map(padded, slices)),  # type: ignore[arg-type]
            padded(time_gaps(panel.times)),
            np.int32(panel.n_times),
            distances,
            Laws.of(prior, median_distance(distances)),
            np.float64(prior.coefficient_variance(panel)),
        )
        return cls(*jax.device_put(parts))

    def at(self, t: Array) -> Slice:
        return jax.tree.map(lambda stack: stack[t], self.slices)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The number of blocks, of sites and of fixed coefficients."""
        return (*self.slices.loadings.shape[1:], self.slices.fixed.shape[2])  # type: ignore[return-value]


def restarted(kind: str, sizes: tuple[int, int, int]) -> np.ndarray:
    """Which entries of the state a change of this kind draws afresh."""
    n_blocks, n_sites, n_fixed = sizes
    entry = np.arange(n_blocks * n_sites + n_fixed)
    field, coefficient = entry // n_sites == 1, entry >= 2 * n_sites
    return {
        "level": entry == entry[-1],
        "coefficients": coefficient,
        "covariance": field,
        "everything": field | coefficient,
    }[kind]


class Regimes(NamedTuple):
    """The model in each segment."""

    blocks: Array  # (regime, block, site, site): prior covariances
    time_decays: Array  # (regime, 2): of U and V
    cutpoints: Array

    @classmethod
    def of(cls, span: Span, scores: Array, has_field: Array) -> Self:
        """From normal scores, in which every prior is N(0, 1).

        They run: spatial decay, temporal decay and scale of U and then of each segment's V; each
        segment's ωs; the gaps between cutpoints.
        """
        count = len(has_field)
        n_varying = span.sizes[0] - 2
        field, omega, gaps = jnp.split(scores, [3 + 3 * count, 3 + (3 + n_varying) * count])
        pairs = np.array([[0, 1 + regime] for regime in range(count)])
        field = span.laws.field.from_normal(field.reshape(-1, 3))[pairs]
        omega = span.laws.slope_decay.from_normal(omega.reshape(count, n_varying))
        present = jnp.stack([jnp.ones(count, bool), has_field], axis=1)
        variances = jnp.exp(2 * jnp.where(present, field[..., 2], _ABSENT_LOG_SCALE))
        variances = jnp.hstack([variances, jnp.full((count, n_varying), span.kappa)])
        log_decays = jnp.hstack([field[..., 0], omega])[..., None, None]
        return cls(
            variances[..., None, None] * correlation(span.distances, log_decays),
            jnp.exp(field[..., 1]),
            cutpoints_from(span.laws.gap.from_normal(gaps)),
        )

    def covariances(self, span: Span) -> Array:
        """(regime, state, state): the prior covariance of the state."""
        fixed = span.kappa * jnp.eye(span.sizes[2])
        return jax.vmap(lambda blocks: block_diag(*blocks, fixed))(self.blocks)

    def carry(self, span: Span, regime: Array | int, gap: Array) -> Array:
        """The share of each entry that lasts over `gap`; an infinite gap keeps nothing."""
        n_blocks, n_sites, n_fixed = span.sizes
        fields = jnp.repeat(jnp.exp(-self.time_decays[regime] * gap), n_sites)
        coefficients = jnp.full((n_blocks - 2) * n_sites + n_fixed, 1.0)
        return jnp.where(jnp.isinf(gap), 0.0, jnp.concatenate([fields, coefficients]))


class Gaussian(NamedTuple):
    """A belief about the state."""

    mean: Array
    covariance: Array

    def predict(self, carry: Array, prior: Array) -> "Gaussian":
        kept = carry[:, None] * carry
        return Gaussian(carry * self.mean, prior + kept * (self.covariance - prior))

    def project(self, data: Slice) -> tuple["Gaussian", Array]:
        """The belief about the slice's latent mean, and its covariance with the state."""
        cross = data.observe(self.covariance)
        return Gaussian(
            data.observe(self.mean[:, None])[:, 0], data.observe(transposed(cross))
        ), cross

    def update(self, cross: Array, gain: Array, weighted_error: Array) -> "Gaussian":
        explained = transposed(cross) @ gain
        return Gaussian(self.mean + weighted_error @ cross, self.covariance - explained)
