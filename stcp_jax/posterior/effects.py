"""What a term does to the share of reports at each level or above.

For a term that adds d to the latent mean f, the effect at level k is the mean over the cells
concerned of P(y ≥ k | f) − P(y ≥ k | f − d). It needs no unit, unlike d itself.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

INTERVAL = (0.025, 0.975)
_NEGLIGIBLE = 5e-4  # a share that is written as 0.0 percentage points


@dataclass(frozen=True)
class Effect:
    """An effect on the share of reports at one level or above.

    Attributes:
        at_or_above: The level, counted from 1.
        share, without: The share with the term and without it, as posterior means.
        difference, lower, upper: The first less the second, and its central 95% interval.
    """

    at_or_above: int
    share: float
    without: float
    difference: float
    lower: float
    upper: float

    @property
    def is_clear(self) -> bool:
        """Whether the interval excludes zero, by enough to show."""
        return self.lower > _NEGLIGIBLE or self.upper < -_NEGLIGIBLE


def shares_at_or_above(
    mean: np.ndarray, cutpoints: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """The expected share of cells at each level above the lowest, or higher, as (draw, level − 1).

    Args:
        mean: (draw, cell), the latent mean, to which unit noise is added.
        cutpoints: (draw, level − 1), starting with 0.
        weights: (cell,) or (draw, cell). A mask picks the cells concerned in each draw.
    """
    if weights is not None:
        weights = np.broadcast_to(weights, mean.shape)
    by_level = [np.average(ndtr(mean - cut[:, None]), 1, weights) for cut in cutpoints.T]
    return np.stack(by_level, axis=1)


def effects_between(share: np.ndarray, without: np.ndarray) -> tuple[Effect, ...]:
    """Summarise paired (draw, level − 1) draws of the shares with a term and without it."""
    difference = (share - without).mean(axis=0)
    lower, upper = np.quantile(share - without, INTERVAL, axis=0)
    # Where a share is all but 0 or 1, a few draws can carry the mean outside the quantiles.
    ends = np.minimum(lower, difference), np.maximum(upper, difference)
    rows = zip(share.mean(axis=0), without.mean(axis=0), difference, *ends, strict=True)
    return tuple(Effect(level, *map(float, row)) for level, row in enumerate(rows, start=2))


def effects_of(
    mean: np.ndarray, added: np.ndarray, cutpoints: np.ndarray, weights: np.ndarray | None = None
) -> tuple[Effect, ...]:
    """The effects of a term whose (draw, cell) values `added` are part of `mean`.

    The other arguments are those of `shares_at_or_above`.
    """
    return effects_between(
        shares_at_or_above(mean, cutpoints, weights),
        shares_at_or_above(mean - added, cutpoints, weights),
    )


def most_telling(effects: tuple[Effect, ...]) -> Effect:
    """The effect at the level whose share moved most."""
    return max(effects, key=lambda effect: abs(effect.difference))
