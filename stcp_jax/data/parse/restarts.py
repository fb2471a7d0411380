"""Week or month numbers that start again each year, and so cannot be sorted on their own."""

import re
from datetime import timedelta

import numpy as np

from stcp_jax.data.parse.dates import month_number
from stcp_jax.data.parse.periods import CALENDAR_YEAR, unit_named
from stcp_jax.data.parse.split_times import is_year
from stcp_jax.data.parse.times import Times
from stcp_jax.data.table import MISSING_SPELLINGS, Column, Table, combinations
from stcp_jax.errors import InputError, shown

_YEAR_HEADER = re.compile(
    r"year|season|(?<![a-z])(yr|y+|fy|jahr|ann[eé]e|a[nñ]n?o|jaar|år)(?![a-z])"
)
_ANY_YEAR = re.compile(r"[a-z ]{0,3}(\d{4}|\d\d)(?:\.0+|[-/–]\d{2,4})?")  # FY21, 2020-21
_AUTUMN = (2, 3, 4, 9, 10, 11)  # months in which clocks go back, south or north


def require_whole_time(time: Column, times: Times, series: np.ndarray, table: Table) -> None:
    """Refuses weeks or months that start again, where another column holds their year.

    `series` tells which rows follow one site through time.
    """
    points = times.points
    if points.dtype.kind != "f" or (points % 1).any() or points[0] < 0 or points[-1] > 366:
        return
    number = points[times.by_row]
    outer = {
        c: rank for c in table.columns if c is not time and (rank := _rank(c, time)) is not None
    }
    for column, rank in outer.items():
        order = np.lexsort((number, rank, series))
        order = order[rank[order] >= 0]
        turns = (np.diff(series[order]) == 0) & (np.diff(rank[order]) > 0)
        steps = np.diff(number[order])
        if not turns.any() or not _is_calendar(column, rank, times, series):
            continue
        calendar = sorted(outer, key=lambda c: unit_named(c.name) == "month")
        names = [c.name for c in calendar if c is column or _is_named(c)]
        flag = f"--time {shown(','.join([*names, time.name]))}"
        if (again := turns & (steps <= 0)).any():
            row = order[1:][again].min()
            raise InputError(
                f"{time.place(row)}: column {shown(time.name)} starts again with each "
                f"{shown(column.name)}, so alone it puts the times out of order; give {flag}."
            )
        if unit_named(time.name) and steps[turns].min() > np.median(np.diff(points)):
            table.notes.append(
                f"Column {shown(time.name)} was read without {shown(column.name)}. If it starts "
                f"again with each, give {flag}."
            )
    table.notes += _wrap_notes(time, number, series)


def why_twice(times: Times, repeated: np.ndarray) -> str:
    """The end of a message, if the calendar explains why just these times have two rows."""
    if times.points.dtype.kind != "M" or 2 * len(repeated) > len(times.points):
        return ""
    moments = times.points[repeated].tolist()
    if times.weeks and all((m + timedelta(days=11)).timetuple().tm_yday <= 18 for m in moments):
        return f"; {CALENDAR_YEAR}"
    by_hour = np.median(np.diff(times.points)) <= np.timedelta64(1, "h")
    hours = {(m.date(), m.hour) for m in moments}
    at_night = all(day.month in _AUTUMN and (hour + 1) % 24 <= 4 for day, hour in hours)
    if by_hour and at_night and len(hours) == len({day.year for day, _ in hours}):
        return (
            "; that hour comes twice when the clocks go back in autumn, so write the times in UTC "
            "or with their offset, as in 02:00+01:00, or leave it out with --missing time=TIME"
        )
    return ""


def _is_named(column: Column) -> bool:
    return bool(_YEAR_HEADER.search(column.name.casefold())) or unit_named(column.name) == "month"


def _rank(column: Column, time: Column) -> np.ndarray | None:
    """The year of each row, or its month beside a column of days, if `column` holds those.

    An empty cell gets -1.
    """
    if not 1 < len(column.cells) <= 500:
        return None
    texts = column.texts()
    if (unit_named(column.name), unit_named(time.name)) == ("month", "day"):
        found = [int(text) if text.isdecimal() else month_number(text) for text in texts]
    elif unit_named(column.name) is None and _is_named(column):
        found = [
            int(m[1]) if (m := _ANY_YEAR.fullmatch(text.casefold())) else None for text in texts
        ]
    else:
        found = [int(t[:4]) if is_year(t) and "18" <= t[:2] <= "21" else None for t in texts]
    if any(
        n is None and t.casefold() not in MISSING_SPELLINGS
        for n, t in zip(found, texts, strict=True)
    ):
        return None
    return np.array([-1 if n is None else n for n in found])[column.codes]


def _is_calendar(column: Column, rank: np.ndarray, times: Times, series: np.ndarray) -> bool:
    """Measurements may look like years too, but they do not run in step at every site."""
    if _is_named(column):
        return True
    n_pairs = len(combinations(rank, times.by_row)[0])
    n_years = np.ptp(rank[rank >= 0]) + 1
    return bool(
        (n_years - 2) * len(times.points) < n_pairs <= 2 * np.bincount(series).max()
        and n_years < n_pairs / 2
    )


def _wrap_notes(time: Column, number: np.ndarray, series: np.ndarray) -> list[str]:
    """Row order means nothing, but rows that run 51, 52, 1, 2 suggest a new year."""
    first = number[series == series[0]]
    drops = np.flatnonzero(np.diff(first) <= 0)
    if len(drops) != 1 or first[-1] >= first[0] or first[drops[0] + 1] > 1:
        return []
    if first[drops[0]] not in (12, 52, 53, 365, 366):
        return []
    return [
        f"In the rows' order, column {shown(time.name)} goes from {first[drops[0]]:g} back to "
        f"{first[drops[0] + 1]:g}, and was sorted as numbers. If a new year starts there, give "
        "dates, or the years too, as in --time YEAR,WEEK."
    ]
