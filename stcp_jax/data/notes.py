"""Warnings about a panel that can be analysed, but may not be what the user meant."""

import re
from collections.abc import Sequence

import numpy as np

from stcp_jax.data.options import ReadOptions
from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.data.steps import describe_step, steps_in_a_year
from stcp_jax.data.table import rows_by_code, text_of
from stcp_jax.errors import listed, shown
from stcp_jax.text import counted

ONE_LEVEL = "The data show a single level so far, which is enough only to start a watch."
_MOST_INFLATION = 100  # of a slope's variance by the other covariates: R² of 0.99
_LONG_GAP = 10  # steps
_NEAR_ZERO = 10  # counts that come this low could be 0 too
_COUNTS = re.compile(r"count(?![ry])|cases|deaths|events|number|^(n|num|freq)$", re.IGNORECASE)


def panel_notes(panel: Panel) -> list[str]:
    panel = panel.without_blank_times()
    observed = panel.levels > 0
    return [
        *_coverage_notes(panel, observed),
        *_gap_notes(panel),
        *_location_notes(panel.coordinates, panel.sites, panel.projected) * panel.has_places,
        *_twin_notes(panel.coordinates, panel.sites, observed) * panel.has_places,
        *_collinearity_notes(panel.covariates, panel.varying, observed),
    ]


def absence_notes(
    panel: Panel, has_row: np.ndarray, response: str, options: ReadOptions
) -> list[str]:
    """What was made of the (time, site) cells that have no row, where they may stand for zero."""
    if options.absent is not None:
        value, times = text_of(options.absent), (~has_row.any(axis=1)).sum()
        among = f", among them every site at {times:,} of the times," if times else ""
        filled = (
            f"The {(~has_row).sum():,} cells that have no row{among} were read as {shown(value)}."
        )
        empty = (
            f"--absent leaves {counted(int((panel.levels == 0).sum()), 'row')} with no level as "
            f"missing. If an empty cell means the same, give --recode {shown(f'={value}')}."
        )
        return [filled] * (not has_row.all()) + [empty] * (not panel.levels.all())
    if panel.values is not None:
        counts = panel.values[panel.levels > 0]
    elif _COUNTS.search(response) and all(map(str.isdecimal, panel.level_names)):
        counts = np.array(panel.level_names, dtype=float)
    else:
        return []
    has_gaps = not has_row.all() or (np.diff(panel.times) > 1.5).any()
    if not has_gaps or (counts % 1).any() or not 0 < counts.min() <= _NEAR_ZERO:
        return []
    return [
        f"Column {shown(response)} looks like counts and is never 0, and some sites have no row at "
        "some times. Those were read as missing. If no row means none, give --absent 0."
    ]


def season_notes(panel: Panel, periods: Sequence[float]) -> list[str]:
    """A period that is nearly a year was meant for another step, as 12 is for four weeks."""
    year = steps_in_a_year(panel)
    return [
        f"--season {period:g} is not a year: the step is {describe_step(panel)}, and a year is "
        f"{year:.4g} steps. If the times stand for months, write them as months."
        for period in periods
        if year and 0.02 < abs(period / year - 1) < 0.2
    ]


def _gap_notes(panel: Panel) -> list[str]:
    """A long gap may be a mistyped year, or week numbers that start again."""
    gaps, labels = np.diff(panel.times), panel.time_labels
    at = int(gaps.argmax())
    may_wrap = labels[0] == "1" and labels[-1] in ("12", "52", "53") and gaps[at] > 3
    if gaps[at] < _LONG_GAP and not may_wrap:
        return []
    advice = " If they are weeks or months that run over new year, give dates." if may_wrap else ""
    return [
        f"The times jump from {labels[at]} to {labels[at + 1]}, which is {gaps[at]:.6g} steps."
        + advice
    ]


def _coverage_notes(panel: Panel, observed: np.ndarray) -> list[str]:
    notes = []
    if not (seen := observed.any(axis=0)).all():
        notes.append(
            f"No level is observed at these sites: {listed(np.array(panel.sites)[~seen])}."
        )
    if panel.blank is not None:
        notes.append(
            f"No level is observed at these times: {listed(panel.blank.time_labels)}. An analysis "
            "leaves them out, and its indices do not count them."
        )
    take_turns = (observed[1:] & observed[:-1]).sum() < observed[1:].sum() / 4
    if observed.mean() < 0.5 or take_turns:
        notes.append(
            f"{1 - observed.mean():.0%} of the cells (sites × time points) have no level. If "
            "sites report at slightly different times, round the times to a common step."
        )
    return notes


def _location_notes(coordinates: np.ndarray, sites: tuple[str, ...], projected: bool) -> list[str]:
    at_origin = ~coordinates.any(axis=1)
    if projected or not at_origin.any() or len(sites) == 1:
        return []
    return [
        "Latitude 0 and longitude 0 often stands for an unknown place, and is the location of "
        f"{listed(np.array(sites)[at_origin])}."
    ]


def _twin_notes(coordinates: np.ndarray, sites: tuple[str, ...], observed: np.ndarray) -> list[str]:
    """Sites at one place that are never seen together are likely one site, misspelt or renamed."""
    place = np.unique(coordinates, axis=0, return_inverse=True)[1].ravel()
    for twins in rows_by_code(place):
        if len(twins) > 1 and observed[:, twins].sum(axis=1).max() == 1:
            return [
                f"The sites {listed(sites[i] for i in twins)} share a location and never a time. "
                "If they are one site, give them one name."
            ]
    return []


def _collinearity_notes(fixed: Covariates, varying: Covariates, observed: np.ndarray) -> list[str]:
    """A warning that names the covariates which the others all but determine."""
    names = np.array(fixed.names + varying.names)
    values = np.concatenate([fixed.values[observed], varying.values[observed]], axis=1)
    varies = (values != values[:1]).any(axis=0)
    if varies.sum() < 2:
        return []
    correlation = np.corrcoef(values[:, varies], rowvar=False)
    inflation = np.diag(np.linalg.inv(correlation + 1e-10 * np.eye(len(correlation))))
    if not (inflation > _MOST_INFLATION).any():
        return []
    tangled = names[varies][inflation > _MOST_INFLATION]
    return [
        f"Collinear covariates: {listed(tangled)}. The other covariates explain over 99% of each, "
        "so the data cannot tell their slopes apart. Drop one."
    ]
