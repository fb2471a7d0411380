"""Which time points a panel's rows make."""

from typing import NamedTuple

import numpy as np

from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.choices import in_window
from stcp_jax.data.parse.times import Times
from stcp_jax.data.rounding import round_to_periods
from stcp_jax.data.steps import without_gaps


class Timeline(NamedTuple):
    points: np.ndarray  # distinct and increasing
    dates: np.ndarray  # what each is labelled by
    by_row: np.ndarray  # positions in `points`, and −1 for a row outside --start and --end
    notes: tuple[str, ...]


def timeline(
    times: Times, rows: np.ndarray, site: np.ndarray, reported: np.ndarray, options: ReadOptions
) -> Timeline:
    """`site` and `reported` are beside `rows`. A row with no level has no say in the step."""
    time = times.by_row[rows]
    rounded = round_to_periods(times.points, time[reported], site[reported])
    starts = times.points if rounded is None else rounded.starts
    if options.absent is None:
        points = np.unique(starts[np.unique(time)])
    else:  # a time may have no row in this group, or in any
        points = without_gaps(np.unique(starts))
        points = points[in_window(points, times, options)]
    position = np.searchsorted(points, starts).clip(max=len(points) - 1)
    position[points[position] != starts] = -1
    dates = points.copy()
    if rounded is not None and rounded.note is None:
        used = np.unique(time[reported & (position[time] >= 0)])
        dates[position[used]] = times.points[used]
    notes = (rounded.note,) if rounded is not None and rounded.note else ()
    return Timeline(points, dates, position[time], notes)
