"""Whether the chains have run long enough, or ever will."""

import numpy as np
import pandas as pd

from stcp_jax.data.panel import Panel
from stcp_jax.model.parameters import MONITORED, Arrays, axis_labels, scalars

MAX_RHAT, MIN_ESS = 1.05, 100
# Of importance weights, and the share of them that may rest on runs of EP that did not settle.
MAX_PARETO_K, MAX_UNCONVERGED_SHARE = 0.7, 0.1
# The weight of modes that chains may miss: what a 95% interval leaves out.
MAX_UNVISITED_SHARE = 0.05
_STUCK_DRAWS = 100


def label(name: str, segment: int | None) -> str:
    return name if pd.isna(segment) else f"{name} in segment {segment}"


def is_monitored(summary: pd.DataFrame) -> pd.Series:
    return summary["name"].str.partition("[")[0].isin(MONITORED)


def falls_short(summary: pd.DataFrame) -> pd.Series:
    """Which rows miss a target. A diagnostic that is NaN misses it."""
    return ~((summary["rhat"] < MAX_RHAT) & (summary["ess_bulk"] > MIN_ESS))


def stuck(draws: Arrays, present: Arrays, panel: Panel) -> dict[int, list[str]]:
    """By chain, counted from 1, the parameters that did not move over the latest draws."""
    labels = axis_labels(panel, len(present["intercept"]))
    found: dict[int, list[str]] = {}
    for name, values in draws.items():
        still = (np.ptp(values[:, -_STUCK_DRAWS:], axis=1) == 0) & present[name]
        for chain, mask in enumerate(still, start=1):
            for scalar in scalars(name, np.asarray(mask), labels):
                found.setdefault(chain, []).append(label(*scalar))
    return found


def draws_needed(summary: pd.DataFrame, n_draws: int) -> float:
    """The draws a chain at which the least ESS would reach its target, if it grows in step."""
    least = summary["ess_bulk"].min(skipna=False)
    return n_draws * MIN_ESS / least if least > 0 else np.inf
