"""A time that is split over columns, such as a year and a week."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from stcp_jax.data.parse.dates import by_pattern, month_number
from stcp_jax.data.parse.long_years import in_long_years, year_in
from stcp_jax.data.parse.periods import (
    IF_MMWR,
    Pair,
    mmwr_weeks,
    starts_of,
    unit_fitting,
    unit_named,
)
from stcp_jax.data.parse.times import Times, parse_times, weeks_in
from stcp_jax.data.table import Column, Table, side_by_side
from stcp_jax.errors import InputError, shown

_YEAR = re.compile(r"(\d{4})(?:\.0+)?")
_PART = re.compile(r"([^\W\d]*)[ ._-]?(\d{1,3})(?:\.0+)?")
_LETTERS = {"q": "quarter", "s": "half", "h": "half"}


def joined_texts(columns: Sequence[Column], mark: str = "-") -> Column:
    """The columns as one, with `mark` between their cells."""
    together = side_by_side(columns)
    return replace(together, cells=[mark.join(texts) for texts in together.cells])


def parse_split_times(
    columns: Sequence[Column],
    table: Table,
    date_format: str | None,
    year_start: int | str | None = None,
) -> Times:
    if year_start is not None and (len(columns) != 2 or "%" in (date_format or "")):
        raise InputError("--year-start is for a year beside its part, as in --time SEASON,WEEK.")
    if len(columns) == 1:
        return parse_times(columns[0], table, date_format)
    joined = _joined(columns, table, date_format, year_start)
    if isinstance(joined.cells[0], str):
        return parse_times(joined, table, date_format)
    times = parse_times(joined, table, None)
    return replace(times, weeks=weeks_in(times.points))


def _joined(
    columns: Sequence[Column], table: Table, date_format: str | None, year_start: int | str | None
) -> Column:
    """One column of dates, or of text that `parse_times` reads."""
    if date_format and "%" in date_format:
        spellings = [joined_texts(columns, mark) for mark in ("-", " ", ",", "/", ".", "")]
        return next((c for c in spellings if by_pattern(c.cells[0], date_format)), spellings[0])
    years = [column for column in columns if all(map(is_year, column.texts()))]
    if not years and len(columns) == 2:
        years = [column for column in columns if all(map(year_in, column.texts()))]
    others = [column for column in columns if column not in years]
    if not years and len(columns) == 2 and unit_named(columns[1].name) in ("hour", None):
        hours = [f"{text}:00" if text.isdigit() else text for text in columns[1].texts()]
        if all(":" in text for text in hours) and not any(map(str.isdigit, _short(columns[0]))):
            return joined_texts([columns[0], replace(columns[1], cells=hours)], " ")
    if not years:
        likeliest = max(columns, key=lambda column: np.mean([*map(is_year, column.texts())]))
        cell = [*map(is_year, likeliest.texts())].index(False)
        raise likeliest.error(cell, "is not a year of four digits, which --time YEAR,WEEK needs")
    if len(years) > 1 or len(others) > 2:
        raise InputError(
            "--time takes a year and a part of it, a year, a month and a day, or a date and an "
            f"hour, not {shown(joined_texts(columns).name)}; a --date-format pattern reads others."
        )
    others.sort(key=lambda column: unit_named(column.name) in ("day", "dekad"))
    numbered = [replace(c, cells=_numbers(c)) for c in others]
    year = replace(years[0], cells=[found[0] for found in map(year_in, years[0].texts()) if found])
    joined = joined_texts([year, *numbered])
    if len(others) == 2:
        if unit_named(others[0].name) not in ("month", None):
            raise others[0].error(0, "is not a month, which --time YEAR,MONTH,DAY needs")
        if unit_named(others[1].name) != "dekad":
            return joined
        thirds = ([int(number) for number in text.split("-")] for text in joined.cells)
        # The dekads may be counted within the month or within the year.
        pairs = [(y, third if third > 3 else 3 * month - 3 + third) for y, month, third in thirds]
        return replace(joined, cells=starts_of(pairs, "dekad", joined, table))
    pairs = [(int(text[:4]), int(text[5:])) for text in joined.cells]
    is_mmwr = date_format == "mmwr" or bool(re.search("mmwr", joined.name, re.IGNORECASE))
    unit = "week" if is_mmwr else _unit(pairs, others[0], table)

    def dated(pairs: Sequence[Pair]) -> list[datetime]:
        if is_mmwr:
            return mmwr_weeks([f"{year}-{week}" for year, week in pairs], joined, table)
        return starts_of(pairs, unit, joined, table)

    numbered_rows = replace(joined, cells=pairs)
    starts = in_long_years(numbered_rows, years[0], others[0], unit, year_start, dated, table)
    return replace(joined, cells=starts)


def is_year(text: str) -> bool:
    return bool(_YEAR.fullmatch(text)) and 1000 <= int(text[:4]) < 9999


def _short(column: Column) -> list[str]:
    return [text for text in column.texts() if len(text) < 5]


def _numbers(column: Column) -> list[int]:
    numbers = []
    for cell, text in enumerate(column.texts()):
        part = _PART.fullmatch(text)
        number = int(part[2]) if part else month_number(text)
        if number is None:
            code = shown(f"{column.name}={text}")
            raise column.error(
                cell, f"is not a part of a year; --missing {code} leaves out the rows that have it"
            )
        numbers.append(number)
    return numbers


def _unit(pairs: Sequence[Pair], part: Column, table: Table) -> str:
    first = part.texts()[0].casefold()
    prefix = match[1] if (match := _PART.fullmatch(first)) else "month"
    named = unit_named(part.name)
    unit = named if named not in (None, "hour") else _LETTERS.get(prefix) or unit_named(prefix)
    if unit in (None, "hour"):
        numbers = [number for _, number in pairs]
        unit = unit_fitting(numbers) if max(numbers) >= 12 else None
        if unit is None:
            raise part.error(
                0, "could be a week, a month or a quarter; say which in the column's header"
            )
        table.notes.append(f"Column {shown(part.name)} was read as the {unit} of the year.")
    assert unit is not None
    if unit == "week":
        table.notes.append(f"Column {shown(part.name)} was read as ISO weeks. {IF_MMWR}")
    elif unit == "day" and max(number for _, number in pairs) <= 31:
        table.notes.append(
            f"Column {shown(part.name)} was read as the day of the year. If it is the day of the "
            "month, give --time YEAR,MONTH,DAY."
        )
    return unit
