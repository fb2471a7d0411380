"""Numbers, dates and levels as the page words them."""

import math

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.data.steps import describe_step
from stcp_jax.text import counted


def number(value: float, sign: str = "", keep_small: bool = False) -> str:
    """Two decimals, or fewer for large numbers. `keep_small` gives small ones two digits."""
    if not math.isfinite(value):
        return "–"
    size = abs(value)
    shape = ",.0f" if size >= 100 else ".1f" if size >= 10 else ".2f"
    shape = ".2g" if keep_small and size < 0.1 else shape
    return f"{value:{sign}z{shape}}".replace("-", "−")


def percent(share: float) -> str:
    """A probability that is never rounded to certainty."""
    return "over 99.9%" if share > 0.999 else "under 0.1%" if share < 0.001 else f"{share:.1%}"


def period(panel: Panel, start: int, end: int) -> str:
    return f"{panel.time_labels[start - 1]} to {panel.time_labels[end - 1]}"


def time_unit(panel: Panel) -> str:
    """What lags are counted in."""
    if panel.step_size != 1:
        return f"steps of {describe_step(panel)}"
    return f"{panel.step_unit or 'time step'}s"


def extent(panel: Panel) -> str:
    missing, levels = np.mean(panel.levels == 0), counted(panel.n_levels, "level")
    return (
        f"The data put {counted(panel.n_sites, 'site')} on a scale of {levels} at "
        f"{counted(panel.n_times, 'time point')}, from {period(panel, 1, panel.n_times)}."
        + (f" Of these reports, {percent(missing)} are missing." if missing else "")
    )
