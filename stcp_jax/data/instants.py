"""Time labels as numbers, so that a time is the same however a file writes it."""

import re
from collections.abc import Sequence

import numpy as np

_DAY = 86_400
# Seconds in each part of a date, with room for the 30 February of a climate model.
_PARTS = (372 * _DAY, 31 * _DAY, _DAY, 3600, 60, 1)


def _parts(label: str) -> float:
    parts = map(float, re.findall(r"\d+(?:\.\d+)?", label))
    return sum(part * seconds for part, seconds in zip(parts, _PARTS, strict=False))


def instants(labels: Sequence[str]) -> np.ndarray:
    """In the order of time. Values compare only with those of the same call."""
    try:
        return np.array(labels, dtype=float)
    except ValueError:
        pass
    try:
        return np.array(labels, dtype="datetime64[us]").astype(np.int64)
    except ValueError:
        return np.array([_parts(label) for label in labels])


def places_among(labels: Sequence[str], among: Sequence[str]) -> np.ndarray:
    """For each label, the position of the nearest in `among`; NaN if all are half a step off."""
    ours, theirs = np.split(instants([*labels, *among]), [len(labels)])
    after = np.searchsorted(theirs, ours).clip(1, len(theirs) - 1)
    nearest = after - (ours - theirs[after - 1] < theirs[after] - ours)
    return np.where(2 * abs(ours - theirs[nearest]) < np.median(np.diff(theirs)), nearest, np.nan)
