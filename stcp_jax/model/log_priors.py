"""The prior's settings as arrays, so that changing one compiles nothing anew."""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from stcp_jax.model.priors import LogNormal, Prior, Uniform


class LogPrior(NamedTuple):
    """The distribution of the log of a positive parameter. An sd of 0 fixes it at `location`."""

    uniform: Array  # whether the parameter itself is uniform, from 0 to exp(location)
    location: Array
    sd: Array

    @classmethod
    def of(cls, setting: LogNormal | Uniform | float, default_median: float = 1.0) -> Self:
        if isinstance(setting, Uniform):
            parts = (True, math.log(setting.upper), 1.0)
        elif isinstance(setting, LogNormal):
            parts = (False, math.log(setting.median or default_median), float(setting.sd))
        else:
            parts = (False, math.log(setting), 0.0)
        return cls(*map(np.asarray, parts))  # type: ignore[arg-type]

    def log_density(self, log_value: Array) -> Array:
        """Up to a constant; 0 for a fixed parameter."""
        offset = log_value - self.location
        normal = -0.5 * (offset / jnp.where(self.sd > 0, self.sd, jnp.inf)) ** 2
        return jnp.where(self.uniform, jnp.where(offset <= 0, offset, -jnp.inf), normal)

    def from_normal(self, unconstrained: Array) -> Array:
        """The log value at the quantile where a standard normal is `unconstrained`."""
        # log Φ, which compiles far sooner than log_ndtr and is as exact above −30.
        log_share = jnp.log(erfc(-jnp.maximum(unconstrained, -30.0) * math.sqrt(0.5)) / 2)
        return self.location + jnp.where(self.uniform, log_share, self.sd * unconstrained)

    def clip(self, log_value: Array) -> Array:
        """The nearest log value well inside the support."""
        inside = jnp.where(self.uniform, jnp.minimum(log_value, self.location - 0.1), log_value)
        return jnp.where(self.sd > 0, inside, self.location)


class LogPriors(NamedTuple):
    """The prior of each positive parameter."""

    field: LogPrior  # three entries: spatial decay, temporal decay, scale
    slope_decay: LogPrior
    gap: LogPrior

    @classmethod
    def of(cls, prior: Prior, median_distance: float) -> Self:
        field = (
            LogPrior.of(prior.space_decay, 1 / median_distance),
            LogPrior.of(prior.time_decay),
            LogPrior.of(prior.scale),
        )
        return cls(
            LogPrior(*map(np.stack, zip(*field, strict=True))),  # type: ignore[arg-type]
            LogPrior.of(prior.slope_decay, 1 / median_distance),
            LogPrior.of(prior.gap),
        )


def cutpoints_from(log_gaps: Array) -> Array:
    """(0, δ2, ...) from the logs of the gaps between them."""
    return jnp.concatenate([jnp.zeros(1, log_gaps.dtype), jnp.cumsum(jnp.exp(log_gaps))])
