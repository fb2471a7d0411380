"""Changes that did not last, from the levels alone.

The model knows only lasting changes, so it dates one at the start or at the end of a spike.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.results.detection import Span
from stcp_jax.search.shifts import WINDOW

LONGEST = 4  # time points
_LEAST_AROUND = 4  # time points on the two sides together, which give the usual scatter
_STANDS_OUT = 3.0  # in sds of that scatter; set on simulated steps
# The share of a spike's height by which its sides may differ: always, and if within their scatter.
_LEFT_OVER = (0.2, 0.45)


def _path(levels: np.ndarray) -> np.ndarray:
    """The mean level at each time, less the usual levels of the sites that report then."""
    seen = levels > 0
    usual = levels.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    return np.sum((levels - usual) * seen, axis=1) / np.maximum(seen.sum(axis=1), 1)


def _prominence(before: np.ndarray, during: np.ndarray, after: np.ndarray) -> float:
    """How many sds `during` lies from the nearer side, or 0 if it is no excursion."""
    means = np.array([before.mean(), after.mean()])
    heights = (during[:, None] - means) * np.sign(during.mean() - means.mean())
    height = heights.mean(axis=0)
    # The wilder side counts, or the first of many large swings would pass for a spike.
    scatter = max(side.std(ddof=1) for side in (before, after) if len(side) > 1)
    allowed = np.clip(_STANDS_OUT * scatter, *np.multiply(_LEFT_OVER, height.max()))
    if heights.min() < height.min() / 2 or np.ptp(means) >= allowed:
        return 0.0
    return float(height.min() / max(scatter, 1e-6))


def find_spike(panel: Panel, steps: Sequence[int], span: Span) -> Span | None:
    """The time points within `span` of a short excursion that begins or ends at `steps`."""
    first = max(span[0] - 1, steps[0] - LONGEST - WINDOW)
    rows = np.arange(first, min(span[1], steps[-1] + LONGEST + WINDOW))
    rows = rows[panel.levels[rows].any(axis=1)]
    path, prominence = _path(panel.levels[rows]), {}
    for step, length in product(np.searchsorted(rows, steps), range(1, LONGEST + 1)):
        for start, end in ((step, step + length), (step - length, step)):
            if start > 0 and end < len(path) and len(path) >= length + _LEAST_AROUND:
                parts = path[:start][-WINDOW:], path[start:end], path[end:][:WINDOW]
                prominence[int(rows[start]) + 1, int(rows[end - 1]) + 1] = _prominence(*parts)
    best = max(prominence, key=prominence.__getitem__, default=None)
    return best if best and prominence[best] > _STANDS_OUT else None


def sides(steps: Sequence[int], span: Span, spike: Span | None) -> tuple[slice, slice]:
    """The time points to compare: those before a change and after it, or those of its spike."""
    if spike is None:
        return slice(span[0] - 1, steps[0]), slice(steps[-1], span[1])
    return slice(span[0] - 1, spike[0] - 1), slice(spike[0] - 1, spike[1])
