"""What the levels themselves did across a change, with no model involved."""

from typing import NamedTuple

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.results.detection import Direction

WINDOW = 12  # time points on each side: further away, drift and later events take over
_ONE_SIDED = 3  # how many times the sites' rises must outweigh their falls, or the reverse


class Shift(NamedTuple):
    direction: Direction
    size: float  # in levels
    shares_before: tuple[float, ...]
    shares_after: tuple[float, ...]


def _counts(levels: np.ndarray, n_levels: int) -> np.ndarray:
    """(site, level) counts over the first time points of `levels` that have any report."""
    window = levels[levels.any(axis=1)][:WINDOW]
    return (window[..., None] == np.arange(1, n_levels + 1)).sum(axis=0)


def shift(panel: Panel, before: slice, after: slice) -> Shift:
    """From the end of the time points `before` to the beginning of those `after`."""
    sides = panel.levels[before][::-1], panel.levels[after]
    counts = np.array([_counts(side, panel.n_levels) for side in sides])
    # Each site is compared with itself, so that sites which come or go are no change of level.
    paired = counts.any(axis=2).all(axis=0)
    counts = counts[:, paired] if paired.any() else counts.sum(axis=1, keepdims=True)
    if not counts.any(axis=2).all():
        return Shift("mixed", float("nan"), (), ())
    old, new = counts / counts.sum(axis=2, keepdims=True)
    moves = (new - old) @ np.arange(panel.n_levels)
    rises, falls = moves[moves > 0].sum(), -moves[moves < 0].sum()
    direction: Direction = (
        "up" if rises > _ONE_SIDED * falls else "down" if falls > _ONE_SIDED * rises else "mixed"
    )
    shares = (tuple(side.mean(axis=0).tolist()) for side in (old, new))
    return Shift(direction, float(moves.mean()), *shares)
