"""Times written as a year and a part of it: 2020-07, 202007, 20203, 2020161."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from stcp_jax.data.parse.dates import week_in, week_start
from stcp_jax.data.table import Column, Table
from stcp_jax.errors import shown

_YEAR_AND_PART = re.compile(r"(1[89]\d\d|20\d\d)([-/_ .]?)(\d{1,3})")
_DEKAD = re.compile(r"(1[89]\d\d|20\d\d)[-_/.]?(0[1-9]|1[0-2])[-_/. ]?(d|dk|dek)?0?([1-3])", re.I)
_DEKAD_OF_YEAR = re.compile(r"(1[89]\d\d|20\d\d)[-_ ]?(?:d|dk|dek)(\d\d?)", re.I)
_UNIT_WORDS = {
    "dekad": r"dekad|decad[ei]?$|décade|tenday",
    "week": r"week|^wk|^kw|^w$|woche|semaine|semana|settimana|^uge|vecka",
    "month": r"month|^mo?n?$|^mm$|^mth|monat|^mois|^mese?s?$|maand",
    "quarter": r"quart|qtr|^qq?$|^y+q+$|trimest|kwart",
    "half": r"half|halb|semest",
    "day": r"day|^doy$|^dd?$|^tag$|^jour$|^dia$|julian",
    "hour": r"hour|^hr?$|^hh$|stunde|heure|^hora$",
}
PER_YEAR = {"half": 2, "quarter": 4, "month": 12, "dekad": 36, "week": 53, "day": 366}
IF_MMWR = "If they are the CDC's weeks, which start on Sunday, give --date-format mmwr."
CALENDAR_YEAR = (
    "a calendar year beside a week misdates the week of new year, so give the week's own year "
    "(%G, or isoyear), or dates"
)

Pair = tuple[int, int]


def unit_named(header: str) -> str | None:
    """The unit of time that a header speaks of."""
    words = re.findall(r"[^\W\d_]+", header.casefold())
    units = (u for u, pattern in _UNIT_WORDS.items() if any(re.search(pattern, w) for w in words))
    return next(units, None)


def mmwr_start(year: int, week: int) -> datetime | None:
    """The Sunday on which the week starts, if there is such a week. Week 1 holds 4 January."""
    return week_start(year, week, weekday=6)


def iso_start(year: int, week: int) -> datetime | None:
    return week_start(year, week, weekday=0)


def in_own_years(
    pairs: Sequence[Pair], start_of: Callable[..., datetime | None], column: Column, table: Table
) -> list[Pair]:
    """Gives its own year to a week of new year that has the calendar's, which misplaces it.

    Such a week lies far from the others, and its right place is empty and next to them.
    """
    present, moved = set(pairs), {}
    for year, week in sorted(pair for pair in present if pair[1] in (1, 52, 53)):
        other, inner, outer = (year + 1, 2, 52) if week == 1 else (year - 1, 51, 2)
        start = start_of(other, week)
        if start is None or year not in (start.year, (start + timedelta(days=6)).year):
            continue
        near = {(year, week + offset) for offset in range(-8, 9) if offset}
        is_misplaced = present.isdisjoint(near) or start_of(year, week) is None
        has_place = (year, outer) in present or (year, 1 if week > 1 else 52) in present
        if is_misplaced and has_place and (other, week) not in present:
            moved[year, week] = (other, week)
            table.notes.append(
                f"In column {shown(column.name)}, week {week} of {year} seems to have the calendar "
                f"year, and was read as the week from {start.date()}."
            )
        elif has_place and (
            is_misplaced or {(other, week), (other, inner)} & present == {(other, inner)}
        ):
            table.notes.append(
                f"In column {shown(column.name)}, week {week} of {year} may hold days of the week "
                f"from {start.date()}: {CALENDAR_YEAR}."
            )
    return [moved.get(pair, pair) for pair in pairs]


def year_and_week(text: str) -> Pair | None:
    match = _YEAR_AND_PART.fullmatch(text.lstrip("xX"))  # R puts an X before a header of digits
    pair = (int(match[1]), int(match[3])) if match else week_in(text)
    return pair if pair and 1 < pair[0] < 9999 else None


def mmwr_weeks(texts: Sequence[str], column: Column, table: Table) -> list[datetime]:
    texts, pairs, starts = _with_lost_zeros(texts), [], []
    for cell, text in enumerate(texts):
        pair = year_and_week(text)
        if pair is None:
            raise column.error(
                cell,
                "is not a year and a week, such as 202140 or 2021-W40; if the year has a column of "
                "its own, name both, as in --time YEAR,WEEK",
            )
        pairs.append(pair)
    for cell, pair in enumerate(in_own_years(pairs, mmwr_start, column, table)):
        if (start := mmwr_start(*pair)) is None:
            advice = unknown_week(pair, texts[cell])
            raise column.error(cell, f"is not an MMWR week of {pair[0]}{advice}")
        starts.append(start)
    return starts


def unknown_week(pair: Pair, text: str) -> str:
    """The end of a message about a week that the calendar in use does not have."""
    if mmwr_start(*pair):
        return "; for the CDC's weeks, give --date-format mmwr"
    if pair[1] == 53 and iso_start(pair[0] - 1, 53):
        return f"; {CALENDAR_YEAR}"
    return f"; if the week is unknown, --missing {shown(f'time={text}')} leaves its data out"


def starts_of(pairs: Sequence[Pair], unit: str, column: Column, table: Table) -> list[datetime]:
    """The first day of each (year, part). Weeks are ISO weeks."""
    starts = []
    pairs = in_own_years(pairs, iso_start, column, table) if unit == "week" else pairs
    for cell, (year, part) in enumerate(pairs):
        last = date(year, 12, 31).timetuple().tm_yday if unit == "day" else PER_YEAR[unit]
        if unit == "week":
            last = date(year, 12, 28).isocalendar().week
            if not 1 <= part <= last:
                advice = unknown_week((year, part), column.texts()[cell])
                raise column.error(cell, f"is not an ISO week, since {year} has {last}{advice}")
            starts.append(datetime.fromisocalendar(year, part, 1))
        elif not 1 <= part <= last:
            raise column.error(cell, f"has no {unit} from 1 to {last}")
        elif unit == "day":
            starts.append(datetime(year, 1, 1) + timedelta(days=part - 1))
        elif unit == "dekad":
            starts.append(datetime(year, (part + 2) // 3, 1 + (part - 1) % 3 * 10))
        else:
            starts.append(datetime(year, 1 + (part - 1) * 12 // last, 1))
    return starts


def dekads(texts: Sequence[str], column: Column, table: Table) -> list[datetime] | None:
    """The times, if all are thirds of months, as 2021013, 2021-01-D3 and 2021-D03 are."""
    of_year = [match for text in texts if (match := _DEKAD_OF_YEAR.fullmatch(text))]
    if len(of_year) == len(texts) and max(int(match[2]) for match in of_year) <= 36:
        return starts_of([(int(m[1]), int(m[2])) for m in of_year], "dekad", column, table)
    matches = [match for text in texts if (match := _DEKAD.fullmatch(text))]
    if len(matches) < len(texts):
        return None
    if not all(match[3] for match in matches) and unit_named(column.name) != "dekad":
        pairs = {(match[2], match[4]) for match in matches}
        # Dates that are the first days of months, give or take, have one of them in each.
        if len(pairs) < max(4, 2 * len(dict(pairs))) or len({third for _, third in pairs}) < 3:
            return None
        if not all(len(text) == 7 and text.isdigit() for text in texts):
            table.notes.append(
                f"Column {shown(column.name)} was read as dates, and has only the first three days "
                "of months. If they are dekads of ten days, put 'dekad' in its header."
            )
            return None
        table.notes.append(
            f"Column {shown(column.name)} was read as a year, a month and its dekad of ten days, "
            f"as in {shown(texts[0])}. If it holds plain numbers, give --date-format number."
        )
    numbered = [(int(match[1]), 3 * int(match[2]) - 3 + int(match[4])) for match in matches]
    return starts_of(numbered, "dekad", column, table)


def unit_fitting(parts: Sequence[int]) -> str | None:
    """The longest of a month, a week and a day that these could number."""
    units = (unit for unit in ("month", "week", "day") if max(parts) <= PER_YEAR[unit])
    return next(units, None) if min(parts) >= 1 else None


def years_and_parts(texts: Sequence[str], column: Column, table: Table) -> list[Any] | None:
    """The times, if all are of this kind. As numbers they would jump at new year."""
    texts = _with_lost_zeros(texts)
    matches = [match for text in texts if (match := _YEAR_AND_PART.fullmatch(text))]
    if len(matches) < len(texts):
        return None
    pairs = [(int(match[1]), int(match[3])) for match in matches]
    widths, marks = {len(match[3]) for match in matches}, {match[2] for match in matches}
    is_number = marks <= {"", "."}
    are_seasons = len(pairs) > 1 and all(part == (year + 1) % 100 for year, part in pairs)
    if are_seasons and (widths == {2} or not is_number):
        return [float(year) for year, _ in pairs]
    parts = [part for _, part in pairs]
    unit = _unit(pairs, widths, marks, column.name)
    name, example = shown(column.name), shown(texts[parts.index(max(parts))])
    if is_number and widths != {2} and (unit is None or _even_as_numbers(texts, pairs)):
        table.notes += _doubts_about_numbers(pairs, widths, name, unit)
        return None
    if unit is None:
        return None
    starts = starts_of(pairs, unit, column, table)
    if unit == "week":
        table.notes.append(
            f"Column {name} was read as years and ISO weeks, since it holds {example}. {IF_MMWR}"
        )
    elif unit != "month":
        table.notes.append(
            f"Column {name} was read as a year and its {unit}, as in {example}. If it holds plain "
            "numbers, give --date-format number."
        )
    elif len({year for year, _ in pairs}) == 1:
        table.notes.append(
            f"{shown(texts[0])} in column {name} was read as a month. If it is "
            "a week, give a --date-format with %G for the year and %V for the week."
        )
    elif min(parts) < max(parts) <= 4:
        table.notes.append(
            f"Column {name} was read as months, and none is after {example}. If they are quarters "
            "or half-years, write them as 2021Q1 or 2021S1."
        )
    return starts


def _unit(pairs: Sequence[Pair], widths: set[int], marks: set[str], header: str) -> str | None:
    parts = [part for _, part in pairs]
    fitting, named = unit_fitting(parts), unit_named(header)
    if fitting is None or ("." in marks and _are_fractions(pairs, widths)):
        return None
    if 3 in widths:
        return None if "." in marks else "day"
    if named in ("half", "quarter", "dekad") and max(parts) <= PER_YEAR[named]:
        return named
    # The last part of one year and the first of the next, with nothing between.
    turns = any(part == max(parts) and (year + 1, 1) in pairs for year, part in pairs)
    if turns and max(parts) == 36 and named != "week":
        return "dekad"
    if turns and max(parts) == 4 and widths == {1} and named != "month" and marks & {"", "."}:
        return "quarter"
    if widths == {1} and marks & {"", "."}:
        if turns and max(parts) == 2 and len(pairs) > 3:
            return "half"
        return "quarter" if {*parts} == {1, 2, 3, 4} else None
    return None if fitting == "day" and widths == {2} else fitting


def _are_fractions(pairs: Sequence[Pair], widths: set[int]) -> bool:
    """Whether 2020.25 and 2020.5 are years with decimals, and not weeks 25 and 5."""
    parts = {part for _, part in pairs}
    return widths != {2} and (max(parts) > 53 or (2 in widths and not parts & {11, 12, 51, 52}))


def _with_lost_zeros(texts: Sequence[str]) -> Sequence[str]:
    """As a number, 2020.10 loses its zero. A neighbour such as 2020.09 or 2020.41 shows that."""
    given = set(texts)
    short = [text for text in texts if re.fullmatch(r"\d{4}\.[1-9]", text)]
    neighbours = {near for t in short for near in (f"{t}1", f"{t[:-1]}{int(t[-1]) - 1}9")}
    is_padded = any(re.fullmatch(r"\d{4}\.0[1-9]", text) for text in texts) or (
        neighbours & given and all(t[-1] <= "5" and f"{t}0" not in given for t in short)
    )
    if not is_padded:
        return texts
    return [text + "0" if re.fullmatch(r"\d{4}\.\d", text) else text for text in texts]


def _even_as_numbers(texts: Sequence[str], pairs: Sequence[Pair]) -> bool:
    """Whether reading them as numbers keeps them apart and makes no false gap."""
    try:
        numbers = np.unique([float(text) for text in texts])
    except ValueError:
        return False
    gaps = np.diff(numbers)
    is_one_run = len({(year, len(text)) for (year, _), text in zip(pairs, texts, strict=True)}) == 1
    return len(numbers) == len({*pairs}) and (is_one_run or np.allclose(gaps, gaps[0]))


def _doubts_about_numbers(
    pairs: Sequence[Pair], widths: set[int], name: str, unit: str | None
) -> list[str]:
    if unit == "day":
        return [
            f"Column {name} was read as plain numbers. If it holds a year and its day, give "
            "--date-format %Y%j."
        ]
    years, parts = ({*side} for side in zip(*pairs, strict=True))
    if widths == {1} and len(years) > 1 and len(parts) > 1 and parts <= {1, 2, 3, 4}:
        return [
            f"Column {name} was read as plain numbers, which jump at new year. If it holds a year "
            "and its quarter or half, write them as 2021Q1 or 2021S1."
        ]
    return []
