"""A column to times. The whole column decides what an ambiguous cell means."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.errors import shown
from stcp_jax.data.parse.dates import ORDERS, by_pattern, month_number, readings
from stcp_jax.data.parse.numbers import number_in, parse_numbers
from stcp_jax.data.table import MISSING_SPELLINGS, Column, Table, text_of

COUNTED = re.compile(r"([^\W\d]+[ ._#-]?)(\d{1,9})")  # week 7
_YEAR_AND_PART = re.compile(r"(1[89]\d\d|20\d\d)(?:[-/_ ](\d\d?)|[.]?(\d\d))")
_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_1970_TO_2050 = (25_569, 54_789)
_SPELLINGS_OF_A_TIME = 4  # at most, as far as the early refusal of too many is concerned
_GIVE_FORMAT = "give its --date-format, such as %d.%m.%Y"


@dataclass(frozen=True)
class Times:
    points: np.ndarray  # distinct and increasing: floats, or datetime64[us]
    by_row: np.ndarray  # positions in `points`


def parse_times(column: Column, table: Table, date_format: str | None) -> Times:
    if len(column.cells) > _SPELLINGS_OF_A_TIME * limits.MAX_TIMES:
        limits.require_at_most(limits.MAX_TIMES, len(column.cells), "time points", table.source)
    texts = [text_of(cell) for cell in column.cells]
    for cell, text in enumerate(texts):
        if text.casefold() in MISSING_SPELLINGS:
            raise column.error(cell, "is not a time, and every row needs one")
    parsed = _parse(texts, column, table, date_format)
    if isinstance(parsed[0], datetime):
        parsed = np.array(_on_one_clock(parsed, column), dtype="datetime64[us]")
    points, position = np.unique(parsed, return_inverse=True)
    return Times(points, position[column.codes])


def _parse(texts: list[str], column: Column, table: Table, date_format: str | None) -> Any:
    if date_format == "number":
        return parse_numbers(column, table)
    if date_format == "excel":
        return _from_excel(parse_numbers(column, table), column)
    if date_format and date_format not in ORDERS:
        return [_by_pattern(cell, column, date_format) for cell in range(len(texts))]
    if dates := _years_and_parts(texts, column, table):
        return dates
    numeric = [any(number_in(text, mark) is not None for mark in ".,") for text in texts]
    compact = [bool(re.fullmatch(r"(1[89]|20)\d\d[01]\d[0-3]\d", text)) for text in texts]
    if 2 * sum(numeric) > len(texts) >= 2 * sum(compact):
        return _numbers_or_excel(parse_numbers(column, table), column, table)
    return _without_year(texts, column, table) or _dates(texts, column, date_format)


def _by_pattern(cell: int, column: Column, pattern: str) -> datetime:
    moment = _typed(column.cells[cell]) or by_pattern(text_of(column.cells[cell]), pattern)
    if moment is None:
        raise column.error(cell, f"does not fit --date-format {shown(pattern)}")
    return moment


def _typed(cell: Any) -> datetime | None:
    cell = getattr(cell, "start_time", cell)  # a pandas Period
    if isinstance(cell, datetime):
        offset = cell.strftime("%z")
        zone = datetime.strptime(offset, "%z").tzinfo if offset else None
        return datetime.combine(cell.date(), cell.time(), zone)
    return datetime.combine(cell, time()) if isinstance(cell, date) else None


def _from_excel(serials: np.ndarray, column: Column) -> list[datetime]:
    outside = (serials < 61) | (serials > 2_958_465)
    if outside.any():
        raise column.error(int(outside.argmax()), "is not an Excel date")
    return [_EXCEL_EPOCH + timedelta(seconds=round(serial * 86_400)) for serial in serials]


def _numbers_or_excel(numbers: np.ndarray, column: Column, table: Table) -> Any:
    low, high = _EXCEL_1970_TO_2050
    if numbers.min() < low or numbers.max() > high:
        return numbers
    gaps = np.diff(np.unique(numbers))
    by_calendar = gaps.size and np.all((gaps % 7 == 0) | np.isin(gaps, (29, 30, 31, 365, 366)))
    if by_calendar or re.search("date|datum", column.name.casefold()):
        dates = _from_excel(numbers, column)
        table.notes.append(
            f"Column {shown(column.name)} was read as Excel dates, from {min(dates).date()}. "
            "If it holds plain numbers, give --date-format number."
        )
        return dates
    table.notes.append(
        f"Column {shown(column.name)} was read as plain numbers. If it holds Excel dates, "
        "give --date-format excel."
    )
    return numbers


def _years_and_parts(texts: list[str], column: Column, table: Table) -> list[Any] | None:
    """202007 and 2020-07 are months, weeks or seasons. As numbers they would jump at new year."""
    if any(re.fullmatch(r"\d{4}\.0[1-9]", text) for text in texts):  # 2020.10 loses its zero
        texts = [text + "0" if re.fullmatch(r"\d{4}\.\d", text) else text for text in texts]
    matches = [match for text in texts if (match := _YEAR_AND_PART.fullmatch(text))]
    if len(matches) < len(texts):
        return None
    pairs = [(int(match[1]), int(match[2] or match[3])) for match in matches]
    if len(pairs) > 1 and all(part == (year + 1) % 100 for year, part in pairs):
        return [float(year) for year, _ in pairs]
    parts = [part for _, part in pairs]
    if min(parts) < 1 or max(parts) > 53:
        return None
    if max(parts) <= 12:
        if len({year for year, _ in pairs}) == 1:
            table.notes.append(
                f"{shown(texts[0])} in column {shown(column.name)} was read as a month. If it is "
                "a week, give a --date-format with %G for the year and %V for the week."
            )
        return [datetime(year, month, 1) for year, month in pairs]
    weeks = []
    for cell, (year, week) in enumerate(pairs):
        if week > date(year, 12, 28).isocalendar().week:
            raise column.error(cell, f"is not an ISO week, since {year} has 52; use dates")
        weeks.append(datetime.fromisocalendar(year, week, 1))
    table.notes.append(
        f"Column {shown(column.name)} was read as years and ISO weeks, since it holds "
        f"{shown(texts[parts.index(max(parts))])}."
    )
    return weeks


def _without_year(texts: list[str], column: Column, table: Table) -> list[Any] | None:
    """Times such as "week 7", "March" and "Mar-20", which have no four-digit year."""
    counted = [match for text in texts if (match := COUNTED.fullmatch(text))]
    if len(counted) == len(texts):
        stems = [match[1].strip(" ._#-").casefold() for match in counted]
        months = [month for stem in stems if (month := month_number(stem))]
        if not months and len(set(stems)) == 1 and all(len(m[2]) < 6 for m in counted):
            return [float(match[2]) for match in counted]
        if len(months) == len(texts) and all(len(match[2]) == 2 for match in counted):
            return _short_years([match[2] for match in counted], months, column)
    months = [month for text in texts if (month := month_number(text))]
    if len(months) < len(texts):
        return None
    if max(months) - min(months) >= len(set(months)) and {1, 12} <= set(months):
        raise column.error(0, "has no year, and the months seem to run over new year; add years")
    table.notes.append(f"The months in column {shown(column.name)} were taken as of one year.")
    return [float(month) for month in months]


def _short_years(years: list[str], months: list[int], column: Column) -> list[datetime]:
    dates = [datetime.strptime(f"{y} {m}", "%y %m") for y, m in zip(years, months, strict=True)]
    counts = sorted({12 * day.year + day.month for day in dates})
    gaps = [later - earlier for earlier, later in pairwise(counts)]
    could_be_days = all("01" <= year <= "31" for year in years)
    if could_be_days and (5 * gaps.count(1) < 4 * len(gaps) or len(set(years)) >= 28):
        raise column.error(
            0, "could end in a day or a year; add the year, or give a --date-format such as %b-%y"
        )
    return dates


def _dates(texts: list[str], column: Column, order: str | None) -> list[datetime]:
    typed = [_typed(cell) for cell in column.cells]
    options = [
        dict.fromkeys(ORDERS, day) if day else readings(text)
        for day, text in zip(typed, texts, strict=True)
    ]
    if {} in options:
        raise column.error(options.index({}), f"is not a valid date or a number; {_GIVE_FORMAT}")
    if any(typed) and all(day.day <= 12 for day in typed if day):
        for cell, option in enumerate(options):
            if len(option) < len(ORDERS):
                raise column.error(
                    cell,
                    "is text among real dates, which a spreadsheet leaves when it swaps the days "
                    "and months of the others; import the column again as text",
                )
    orders = [order] if order else list(ORDERS)
    fitting = {o: [option[o] for option in options] for o in orders if all(o in x for x in options)}
    if not fitting:
        best = max(orders, key=lambda o: sum(o in option for option in options))
        cell = next(i for i, option in enumerate(options) if best not in option)
        raise column.error(cell, f"is not a {best} date" + ("" if order else ", unlike others"))
    # Nearly every date with a two-digit year also fits year-first, but scattered over decades.
    if "year-first" in fitting and _extent(fitting["year-first"]) > min(
        map(_extent, fitting.values())
    ):
        del fitting["year-first"]
    (first, chosen), *others = fitting.items()
    for other, rival in others:
        for cell, (one, another) in enumerate(zip(chosen, rival, strict=True)):
            if one != another:
                raise column.error(
                    cell,
                    f"could be {one.date()} or {another.date()}; say which with "
                    f"--date-format {first} or --date-format {other}",
                )
    return chosen


def _extent(dates: Sequence[datetime]) -> int:
    days = [day.toordinal() for day in dates]
    return max(days) - min(days)


def _on_one_clock(moments: list[datetime], column: Column) -> list[datetime]:
    """Days where every time of day is the same, whatever the zone; otherwise UTC."""
    if len({moment.time() for moment in moments}) > 1:
        zoned = [moment.tzinfo is not None for moment in moments]
        if any(zoned) and not all(zoned):
            raise column.error(zoned.index(False), "has no time zone, unlike others")
        if any(zoned):
            moments = [m.replace(tzinfo=None) - m.utcoffset() for m in moments]  # type: ignore[operator]
    if len({moment.time() for moment in moments}) > 1:
        return moments
    return [datetime.combine(moment.date(), time()) for moment in moments]
