"""One-dimensional draws: truncated normals and slice sampling."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

_MAX_STEPS = 20


def truncated_normal(
    rng: np.random.Generator, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Standard normal draws between the bounds, by inversion, and each interval's log mass."""
    mirrored = lower > -upper
    top = log_ndtr(np.minimum(upper, -lower))
    share = -np.expm1(log_ndtr(np.minimum(lower, -upper)) - top)
    draw = ndtri_exp(top + np.log1p(-share * rng.random(lower.shape)))
    return np.where(mirrored, -draw, draw), top + np.log(share)


def slice_step(
    rng: np.random.Generator, log_density: Callable[[float], float], start: float, width: float
) -> float:
    """One update by stepping out and shrinking (Neal 2003, figures 3 and 5)."""
    height = log_density(start) - rng.exponential()
    if not math.isfinite(height):
        raise FloatingPointError("The chain reached a point of zero density.")
    left = start - width * rng.random()
    right = left + width
    steps_left = int(_MAX_STEPS * rng.random())
    steps_right = _MAX_STEPS - 1 - steps_left
    while steps_left and log_density(left) > height:
        left, steps_left = left - width, steps_left - 1
    while steps_right and log_density(right) > height:
        right, steps_right = right + width, steps_right - 1
    while True:
        proposal = left + (right - left) * rng.random()
        if log_density(proposal) >= height:
            return proposal
        left, right = (proposal, right) if proposal < start else (left, proposal)
