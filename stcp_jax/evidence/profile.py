"""A mode's profile over dates, and the peaks of such a curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stcp_jax.ep.batches import Engine
from stcp_jax.ep.points import Mode


class Profile(NamedTuple):
    """A mode at one changepoint, and the log density that it predicts at all the others."""

    mode: Mode
    curve: np.ndarray  # over t0 = 0..T

    def through(self, mode: Mode) -> "Profile":
        """The same shape, for a nearby ψ at the same date."""
        return Profile(mode, self.curve - self.curve[mode.t0] + mode.log_density)


def with_profiles(engine: Engine, modes: Sequence[Mode]) -> list[Profile]:
    return [
        Profile(mode, curve).through(mode)
        for mode, curve in zip(modes, engine.profiles(modes), strict=True)
        if np.isfinite(curve[1:-1]).all()
    ]


def position(t0: np.ndarray | int, n_times: int) -> np.ndarray:
    """The log ratio of the two segments' lengths, on which the spread of ψ depends."""
    return np.log(t0) - np.log(n_times - t0)


def is_near(first: int, second: int, n_times: int) -> bool:
    shortest = min(first, second, n_times - first, n_times - second)
    return abs(first - second) <= max(1, min(n_times // 12, shortest))


def peaks(curve: np.ndarray) -> list[int]:
    """The highest point, then each next highest that is a local top and near no higher one."""
    inner = curve[1:-1]
    tops = 1 + np.flatnonzero((inner >= curve[:-2]) & (inner >= curve[2:]))
    found: list[int] = []
    for t in tops[np.argsort(-curve[tops], kind="stable")].tolist():
        if not any(is_near(t, peak, len(curve) - 1) for peak in found):
            found.append(t)
    return found
