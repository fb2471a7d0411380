"""Whether the chains have run long enough, and what to say if not."""

import numpy as np
import pandas as pd

from stcp_jax.data.panel import Panel
from stcp_jax.results.fit import Arrays
from stcp_jax.results.parameters import MONITORED, axis_labels, scalars
from stcp_jax.results.text import listed

MAX_RHAT, MIN_ESS = 1.05, 100
_STUCK_DRAWS = 100


def _label(name: str, segment: int | None) -> str:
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
                found.setdefault(chain, []).append(_label(*scalar))
    return found


def _named(rows: pd.DataFrame, most: int) -> str:
    worst_first = rows.sort_values("ess_bulk", na_position="first", kind="stable")
    columns = (worst_first[column] for column in ("name", "segment", "rhat", "ess_bulk"))
    return listed(
        [
            f"{_label(name, segment)} (R-hat {rhat:.2f}, ESS {ess:.0f})"
            for name, segment, rhat, ess in zip(*columns, strict=True)
        ],
        most,
    )


def shortfall_warnings(summary: pd.DataFrame, n_draws: int, flag: str) -> list[str]:
    """Sentences that name the parameters which miss a target. `flag` is the one to raise."""
    short, monitored = falls_short(summary), is_monitored(summary)
    targets = f"R-hat below {MAX_RHAT} and bulk ESS above {MIN_ESS}"
    warnings = []
    if (short & monitored).any():
        warnings.append(
            f"Sampling stopped at {n_draws} draws a chain, short of {targets} for "
            f"{_named(summary[short & monitored], 30)}. Do not rely on these estimates; "
            f"raise {flag}."
        )
    if (short & ~monitored).any():
        warnings.append(
            f"Sampling does not wait for the single fields' parameters or the varying slopes, and "
            f"these are short of {targets}: {_named(summary[short & ~monitored], 6)}. "
            "Raise --draws if you need them."
        )
    return warnings
