"""The watch's peer: Page's two-sided CUSUM of the mean level over the sites."""

import numpy as np

from stcp_jax.data.panel import Panel

_ALLOWANCE = 2.0  # in sds; of 0.5, 1, 1.5 and 2 it is the quickest on steps of this size


def cusum(panel: Panel, history: int) -> np.ndarray:
    """The statistic at each time point after the `history`.

    It is self-starting (Hawkins, 1987): each mean is standardised by all those before it.
    """
    means = panel.levels.sum(axis=1) / (panel.levels > 0).sum(axis=1)
    sums, path = np.zeros(2), []
    for t in range(history, len(means)):
        score = (means[t] - means[:t].mean()) / means[:t].std(ddof=1)
        sums = np.maximum(sums + np.array([score, -score]) - _ALLOWANCE, 0)
        path.append(sums.max())
    return np.array(path)


def first_alarms(paths: np.ndarray, threshold: float) -> tuple[int, int]:
    """How many of the (run, time) `paths` cross, and the time points up to each first crossing."""
    crossed = np.maximum.accumulate(paths, axis=1) > threshold
    return int(crossed[:, -1].sum()), int((~crossed).sum() + crossed[:, -1].sum())


def threshold_for(paths: np.ndarray, spacing: float) -> float:
    """The lowest threshold at which these `paths` give at most one alarm in `spacing` points."""
    for threshold in np.sort(paths.max(axis=1)):
        alarms, at_risk = first_alarms(paths, threshold)
        if alarms * spacing <= at_risk:
            break
    return float(threshold)
