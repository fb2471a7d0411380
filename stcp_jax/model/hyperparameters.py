"""ψ: the decays, scales and cutpoint gaps, as one pytree."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from scipy.special import ndtri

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

    def unconstrained(self, priors: LogPriors) -> "Hyperparameters":
        """Unconstrained values for these logs, or the nearest in the bulk of the prior."""
        return Hyperparameters(*map(_within_bulk, _by_entry(priors), self))

    def switched(self, regime: int = -1) -> "Hyperparameters":
        """With labels switched: U takes after this regime's V, and every V after U."""
        return self._replace(shared=self.own[regime], own=np.tile(self.shared, (len(self.own), 1)))

    def flat(self) -> np.ndarray:
        return np.concatenate([np.ravel(part) for part in self])


def _by_entry(priors: LogPriors) -> tuple[LogPrior, ...]:
    return priors.field, priors.field, priors.slope_decay, priors.gap


def _within_bulk(prior: LogPrior, log_value: np.ndarray) -> np.ndarray:
    offset = log_value - np.asarray(prior.location)
    normal = np.clip(offset / np.where(prior.sd > 0, prior.sd, np.inf), -3, 3)
    return np.where(prior.uniform, ndtri(np.exp(np.minimum(offset, np.log(0.9)))), normal)
