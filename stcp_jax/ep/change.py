"""A change at given dates, and the state-space model that it makes of a span."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from stcp_jax.ep.span_data import SpanData
from stcp_jax.model.hyperparameters import SCALE, SPACE_DECAY, TIME_DECAY, Hyperparameters
from stcp_jax.model.log_priors import cutpoints_from
from stcp_jax.statespace.kalman import System

# An absent V has this log scale and not −∞, so that every covariance can be factorised.
_ABSENT_LOG_SCALE = -12.0


class Regimes(NamedTuple):
    """What ψ sets in each regime. The fields are U, V and each covariate's varying slopes."""

    covariances: Float[Array, "regime field *block"]
    time_decays: Float[Array, "regime field"]
    cutpoints: Float[Array, " cutpoint"]


class Change(NamedTuple):
    """All of it is data, so that every kind and date shares one compilation."""

    changepoints: Int[Array, " regime-1"]
    has_field: Bool[Array, " regime"]  # whether V is present
    new_fields: Bool[Array, " field"]  # those drawn afresh at a change
    new_coefficients: Bool[Array, " coefficient"]
    sources: Hyperparameters  # each one's place in the vector of free values; beyond it if fixed

    def regimes(
        self, data: SpanData, free: Float[Array, " free"], correlation: Callable
    ) -> Regimes:
        """`correlation` gives the blocks for a (regime, field) array of log spatial decays.

        A field's covariance is σ² times its block. A varying slope has σ² = κ and no decay in time.
        """
        values = jnp.append(free, 0.0)
        logs = jax.tree.map(lambda places: values[places], self.sources).constrained(data.priors)
        shared = jnp.broadcast_to(logs.shared, logs.own.shape)

        def by_field(entry: int, own: Array, slopes: Array) -> Array:
            return jnp.column_stack([shared[:, entry], own, slopes + 0 * logs.slope_decays])

        scales = jnp.where(self.has_field, logs.own[:, SCALE], _ABSENT_LOG_SCALE)
        variances = jnp.exp(2 * by_field(SCALE, scales, jnp.log(data.kappa) / 2))
        blocks = correlation(by_field(SPACE_DECAY, logs.own[:, SPACE_DECAY], logs.slope_decays))
        return Regimes(
            jnp.expand_dims(variances, range(2, blocks.ndim)) * blocks,
            jnp.exp(by_field(TIME_DECAY, logs.own[:, TIME_DECAY], jnp.array(-jnp.inf))),
            cutpoints_from(logs.gaps),
        )

    def system(self, data: SpanData, regimes: Regimes) -> System:
        times = jnp.arange(len(data.gaps))[:, None]
        changes = jnp.any(times == self.changepoints, axis=1, keepdims=True)
        return System(
            regimes.covariances,
            regimes.time_decays,
            data.gaps,
            (times == 0) | (changes & self.new_fields),
            self._regime_at(len(data.gaps)),
            data.loadings,
            data.length,
        )

    def covariates(
        self, fixed: Float[Array, "coefficient time site"]
    ) -> Float[Array, "column time site"]:
        """A column for each regime and coefficient. One that lasts is the first regime's."""
        owners = self.new_coefficients[:, None] * self._regime_at(fixed.shape[1])
        owned = owners == jnp.arange(len(self.has_field))[:, None, None]
        return (owned[..., None] * fixed).reshape(-1, *fixed.shape[1:])

    def _regime_at(self, n_times: int) -> Int[Array, " time"]:
        return jnp.sum(jnp.arange(n_times)[:, None] >= self.changepoints, axis=1, dtype=jnp.int32)
