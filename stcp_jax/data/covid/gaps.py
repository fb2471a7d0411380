"""Tells a week that was not reported from a week without cases. Both are published as 0."""

import numpy as np
import pandas as pd

_BUSY_COUNTY = 20  # cases a week, at which a true 0 is out of the question
_BUSY_STATE = 100
_SILENT_SHARE = 0.9  # of a state's counties


def unreported_weeks(cases: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The (week, county) zeros that lie between busy weeks of the county, or of its state."""
    zero = cases == 0
    found = _between_busy_weeks(np.where(cases > 0, cases, np.nan), _BUSY_COUNTY)
    for state in np.unique(states):
        own = states == state
        # One city must not make a quiet countryside look busy.
        totals = np.nansum(np.clip(cases[:, own], 0, _BUSY_COUNTY), axis=1)
        silent = (zero[:, own].mean(axis=1) >= _SILENT_SHARE) & (totals <= _BUSY_COUNTY)
        lapsed = _between_busy_weeks(np.where(silent, np.nan, totals)[:, None], _BUSY_STATE)
        found[:, own] |= lapsed & silent[:, None]
    return zero & found


def _between_busy_weeks(reports: np.ndarray, busy: float) -> np.ndarray:
    """Whether the last report was busy, and so is the next if there is one. NaN is no report."""
    frame = pd.DataFrame(reports)
    return (frame.ffill().to_numpy() >= busy) & ~(frame.bfill().to_numpy() < busy)
