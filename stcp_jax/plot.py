"""Figures of panels and results.

Each function draws on the Matplotlib axes `ax` and returns them. Without `ax` it makes a figure
of its own, which pyplot does not know of: save it with `ax.figure.savefig(path)`. It takes first a
`detection`, `groups`, a `result` (a `Fit`, or a `Detection` with one) or a `source`, which may
also be a `Panel`.
"""

from stcp_jax.report.figures.decomposition import decomposition
from stcp_jax.report.figures.diagnostics import check, trace
from stcp_jax.report.figures.estimates import correlation, differences, evidence
from stcp_jax.report.figures.groups import group_averages, group_changes, group_map
from stcp_jax.report.figures.maps import coefficient_map, level_map
from stcp_jax.report.figures.places import change_map, region_changes, shift_map
from stcp_jax.report.figures.timelines import (
    change_probability,
    covariate,
    levels,
    series,
    shares,
    window_averages,
)

__all__ = [
    "change_map",
    "change_probability",
    "check",
    "coefficient_map",
    "correlation",
    "covariate",
    "decomposition",
    "differences",
    "evidence",
    "group_averages",
    "group_changes",
    "group_map",
    "level_map",
    "levels",
    "region_changes",
    "series",
    "shares",
    "shift_map",
    "trace",
    "window_averages",
]
