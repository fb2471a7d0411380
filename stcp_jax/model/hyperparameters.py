"""ψ: the decays, scales and cutpoint gaps, as one pytree."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from scipy.special import log_ndtr, ndtri_exp

from stcp_jax.model.log_priors import LogPrior, LogPriors

# The entries of a field's three hyperparameters.
SPACE_DECAY, TIME_DECAY, SCALE = range(3)


class Hyperparameters(NamedTuple):
    """Holds their logs, or their unconstrained values, whose prior is N(0, 1) for each."""

    shared: Any  # (3,): of U
    own: Any  # (regime, 3): of each regime's V
    slope_decays: Any  # (regime, varying covariate): ω
    gaps: Any  # (level − 2,): between neighbouring cutpoints

    def constrained(self, priors: LogPriors) -> "Hyperparameters":
        """The logs, from unconstrained values."""
        # As one vector, so that the transform is compiled once and not for each part.
        values, unravel = ravel_pytree(self)
        spread = [
            LogPrior(*(jnp.broadcast_to(setting, part.shape).ravel() for setting in prior))
            for prior, part in zip(_by_entry(priors), self, strict=True)
        ]
        prior = LogPrior(*map(jnp.concatenate, zip(*spread, strict=True)))
        return unravel(lax.optimization_barrier(prior.from_normal(values)))

    def constrained_on_host(self, priors: LogPriors) -> "Hyperparameters":
        """The same in NumPy, for any leading axes."""
        return Hyperparameters(*map(_from_normal, _by_entry(priors), self))

    def unconstrained(self, priors: LogPriors) -> "Hyperparameters":
        """The inverse. A fixed value gives 0, and one beyond a uniform's end a value near it."""
        return Hyperparameters(*map(_to_normal, _by_entry(priors), self))

    def switched(self, regime: int = -1) -> "Hyperparameters":
        """With labels switched: U takes after this regime's V, and every V after U."""
        return self._replace(shared=self.own[regime], own=np.tile(self.shared, (len(self.own), 1)))

    def flat(self) -> np.ndarray:
        return np.concatenate([np.ravel(part) for part in self])


def _by_entry(priors: LogPriors) -> tuple[LogPrior, ...]:
    return priors.field, priors.field, priors.slope_decay, priors.gap


def _from_normal(prior: LogPrior, value: np.ndarray) -> np.ndarray:
    offset = np.where(prior.uniform, log_ndtr(value), np.asarray(prior.sd) * value)
    return np.asarray(prior.location) + offset


def _to_normal(prior: LogPrior, log_value: np.ndarray) -> np.ndarray:
    offset = log_value - np.asarray(prior.location)
    normal = offset / np.where(prior.sd > 0, prior.sd, np.inf)
    return np.where(prior.uniform, ndtri_exp(np.where(offset < 0, offset, np.log(0.9))), normal)
