"""Seasons and financial years, which run over new year, beside their weeks, months or quarters."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

import numpy as np

from stcp_jax.data.parse.dates import month_number
from stcp_jax.data.parse.periods import PER_YEAR, Pair
from stcp_jax.data.table import Column, Table, text_of
from stcp_jax.errors import InputError, shown

_YEAR = re.compile(r"((?i:fy|season)?) ?(\d{4}|\d\d)(?:\.0+| ?[-/–_] ?(\d{4}|\d\d))?")
_FINANCIAL = re.compile(r"fiscal|financial|water|(?<![a-z])fy(?![a-z])", re.I)
_HEADER = re.compile(rf"season|saison|temporada|{_FINANCIAL.pattern}", re.I)


def year_in(text: str) -> tuple[int, bool] | None:
    """The year in 2022, FY22 or 2022-23, and whether the next one is named too."""
    match = _YEAR.fullmatch(text)
    if match is None or (len(match[2]) == 2 and not (match[3] or match[1].upper() == "FY")):
        return None
    year = int(match[2]) if len(match[2]) == 4 else datetime.strptime(match[2], "%y").year
    if not 1000 <= year < 9999 or (match[3] and not str(year + 1).endswith(match[3])):
        return None
    return year, bool(match[3])


def in_long_years(
    joined: Column,
    years: Column,
    parts: Column,
    unit: str,
    year_start: int | str | None,
    dated: Callable[[Sequence[Pair]], list[datetime]],
    table: Table,
) -> list[datetime]:
    """The first day of each (year, part) in `joined`, which `dated` gives for calendar years."""
    pairs, label = joined.cells, f"{years.name} {years.texts()[0]}"
    names_both = any(found and found[1] for found in map(year_in, years.texts()))
    if year_start is None and not names_both and not _HEADER.search(label):
        return dated(pairs)
    is_named = all(map(month_number, parts.texts()))
    start = _evident_start(pairs, unit, joined.codes, names_both)
    # Quarters are counted from the year's start. Weeks and months may keep the calendar's numbers.
    is_counted = unit not in ("week", "month")
    if year_start is not None:
        given, is_month = _given_start(year_start, unit)
        is_counted |= is_month and not is_named and (unit == "week" or start != given)
        start = given
    elif start is None or is_counted:
        problem = (
            f"the table does not show when each {shown(years.name)} begins; give --year-start 40 "
            "for the calendar's week or month of that number, or --year-start April to count "
            f"{shown(parts.name)} from 1 in that month"
        )
        if names_both:
            raise InputError(f"{table.source}: {problem}.")
        table.notes.append(f"The years were read as calendar years, since {problem}.")
        return dated(pairs)
    if not names_both and _FINANCIAL.search(label) and start > 1:  # named for the year of its end
        pairs = [(year - 1, part) for year, part in pairs]
    if is_counted:
        starts = _counted_from(start, pairs, unit, dated)
    else:
        starts = dated([(year + (part < start), part) for year, part in pairs])
    row = int(np.argmax(joined.codes == np.argmin(np.array(starts))))
    first = ", ".join(text_of(column.cells[column.codes[row]]) for column in (years, parts))
    table.notes.append(
        f"Each {shown(years.name)} was taken to begin with {'month' if is_counted else unit} "
        f"{start}, so the first time, {shown(first)}, is {min(starts).date()}."
        + " If it begins at another, give --year-start."
        * (year_start is None)
    )
    return starts


def _evident_start(
    pairs: Sequence[Pair], unit: str, codes: np.ndarray, gaps_tell: bool
) -> int | None:
    """The week or month with which each year begins, if the table shows one after the first.

    It is the one that leaves no false gap, or else the one that puts the rows in order.
    """
    years, parts = np.array(pairs).T
    starts = np.unique(parts)
    times = PER_YEAR[unit] * (years + (parts < starts[:, None])) + parts
    extents = np.ptp(times, axis=1)
    # A week 53 that only some years have is no gap.
    shortest = np.flatnonzero(extents <= extents.min() + (unit == "week"))
    if gaps_tell and len(shortest) == 1:
        start = int(starts[shortest[0]])
        return start if shortest[0] or start > PER_YEAR[unit] / 2 else None
    steps = np.diff(times[:, np.argsort(np.unique(codes, return_index=True)[1])], axis=1)
    in_order = np.flatnonzero((steps > 0).all(axis=1) | (steps < 0).all(axis=1))
    return int(starts[in_order[0]]) if len(in_order) == 1 and in_order[0] else None


def _given_start(year_start: int | str, unit: str) -> tuple[int, bool]:
    """The number in `--year-start`, and whether it is a month's."""
    text = text_of(year_start)
    if month := month_number(text):
        return month, True
    last = 53 if unit == "week" else 12
    if not text.isdecimal() or not 1 <= int(text) <= last:
        raise InputError(
            f"--year-start takes a month's name, or a number from 1 to {last}, not {shown(text)}."
        )
    return int(text), False


def _counted_from(
    month: int, pairs: Sequence[Pair], unit: str, dated: Callable[..., list[datetime]]
) -> list[datetime]:
    """The starts of parts that are counted from `month`. Week 1 holds its fourth day."""
    if unit == "week":
        fourths = [datetime(year, month, 4) for year, _ in pairs]
        weeks = zip(fourths, pairs, strict=True)
        return [day + timedelta(weeks=week - 1, days=-day.weekday()) for day, (_, week) in weeks]
    if unit == "day":
        return [datetime(year, month, 1) + timedelta(days=day - 1) for year, day in pairs]
    later = ((start, start.month + month - 2) for start in dated(pairs))
    return [start.replace(start.year + count // 12, count % 12 + 1) for start, count in later]
