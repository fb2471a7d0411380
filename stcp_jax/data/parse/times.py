"""A column to times. The whole column decides what an ambiguous cell means."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.calendars import as_real, is_calendar_date, written_in_360_days
from stcp_jax.data.parse.dates import (
    ORDERS,
    by_pattern,
    month_number,
    period_length,
    readings,
    week_in,
    without_code,
)
from stcp_jax.data.parse.numbers import number_in, parse_numbers
from stcp_jax.data.parse.periods import (
    IF_MMWR,
    dekads,
    in_own_years,
    iso_start,
    mmwr_weeks,
    starts_of,
    unknown_week,
    year_and_week,
    years_and_parts,
)
from stcp_jax.data.table import MISSING_SPELLINGS, Column, Table, header_key, text_of
from stcp_jax.errors import shown

COUNTED = re.compile(r"([^\W\d]+[ ._#-]?)(\d{1,9})")  # week 7
_DRESSED_NUMBER = re.compile(r"(\d{5,7}|\d{1,3}(?:[., ']\d{3}){1,2})(?:[.,]0+)?")
_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_1970_TO_2050 = (25_569, 54_789)
_SPELLINGS_OF_A_TIME = 4  # at most, as far as the early refusal of too many is concerned
_GIVE_FORMAT = "give its --date-format, such as %d.%m.%Y"


@dataclass(frozen=True)
class Times:
    points: np.ndarray  # distinct and increasing: floats, datetime64[us], or a model's cftime dates
    by_row: np.ndarray  # positions in `points`
    written: Mapping[str, Any] = field(default_factory=dict)  # each cell's, by its `header_key`
    weeks: str | None = None  # "iso" or "mmwr", if they were written as a year and its week

    def take(self, rows: np.ndarray) -> "Times":
        used, by_row = np.unique(self.by_row[rows], return_inverse=True)
        return replace(self, points=self.points[used], by_row=by_row)


def parse_times(column: Column, table: Table, date_format: str | None) -> Times:
    if len(column.cells) > _SPELLINGS_OF_A_TIME * limits.MAX_TIMES:
        limits.require_at_most(limits.MAX_TIMES, len(column.cells), "time points", table.source)
    column = replace(column, cells=[*map(without_code, column.cells)])
    texts = column.texts()
    for cell, text in enumerate(texts):
        if text.casefold() in MISSING_SPELLINGS:
            raise column.error(
                cell, f"is not a time, and every row needs one{_if_unknown(column, cell)}"
            )
    parsed = _parse(texts, column, table, date_format)
    if is_calendar_date(parsed[0]):
        parsed = as_real(parsed) or parsed
    if isinstance(parsed[0], datetime):
        parsed = np.array(_on_one_clock(parsed, column), dtype="datetime64[us]")
    points, position = np.unique(parsed, return_inverse=True)
    written = dict(zip(map(header_key, texts), points[position], strict=True))
    weeks = weeks_in(points) if all(map(year_and_week, texts)) else None
    return Times(points, position[column.codes], written, weeks)


def weeks_in(points: np.ndarray) -> str | None:
    """Whose weeks the points start, if any."""
    if points.dtype.kind != "M":
        return None
    days = points.astype("datetime64[D]")
    starts = {"iso": "Mon", "mmwr": "Sun"}
    return next((kind for kind, day in starts.items() if np.is_busday(days, day).all()), None)


def _if_unknown(column: Column, cell: int) -> str:
    code = shown(f"time={text_of(column.cells[cell])}")
    return f"; --missing {code} leaves out the data that have this time"


def _parse(texts: list[str], column: Column, table: Table, date_format: str | None) -> Any:
    if all(map(is_calendar_date, column.cells)):
        if len({cell.calendar for cell in column.cells}) > 1:
            raise column.error(0, "is in one of several calendars")
        return list(column.cells)
    if date_format == "mmwr":
        return mmwr_weeks(_as_digits(texts, column, table), column, table)
    if date_format == "number":
        return parse_numbers(column, table)
    if date_format == "excel":
        return _from_excel(parse_numbers(column, table), column)
    if date_format and date_format not in ORDERS:
        if "%j" in date_format and dekads(texts, column, replace(table, notes=[])):
            table.notes.append(
                f"Column {shown(column.name)} was read as days of the year, and looks like a year, "
                "a month and its dekad of ten days. If it is, give no --date-format."
            )
        return [_by_pattern(cell, column, date_format) for cell in range(len(texts))]
    digits = _as_digits(texts, column, table)
    if date_format is None and (dates := dekads(digits, column, table)):
        return dates
    if dates := years_and_parts(digits, column, table):
        return dates
    if dates := written_in_360_days(texts):
        table.notes.append(f"Column {shown(column.name)} was read in the 360-day calendar.")
        return dates
    numeric = [any(number_in(text, mark) is not None for mark in ".,") for text in texts]
    compact = [bool(re.fullmatch(r"(1[89]|20)\d\d[01]\d[0-3]\d", text)) for text in texts]
    if 2 * sum(numeric) > len(texts) >= 2 * sum(compact):
        return _numbers_or_excel(parse_numbers(column, table), column, table)
    if dates := _without_year(texts, column, table):
        return dates
    weeks = [week for text in texts if (week := week_in(text)) and period_length(text) == (7, "D")]
    if (
        len(weeks) == len(texts)
        and (mended := in_own_years(weeks, iso_start, column, table)) != weeks
    ):
        return starts_of(mended, "week", column, table)
    dates = _dates(texts, column, date_format)
    if _skips_week_53(texts, dates):
        table.notes.append(
            f"The weeks in column {shown(column.name)} were read as ISO weeks, and skip a week 53. "
            + IF_MMWR
        )
    return dates


def _skips_week_53(texts: list[str], dates: list[datetime]) -> bool:
    if not week_in(texts[0]):
        return False
    ordered = sorted(set(dates))
    return any(
        (one.isocalendar().week, (other - one).days, other.isocalendar().week) == (52, 14, 1)
        for one, other in pairwise(ordered)
    )


def _as_digits(texts: list[str], column: Column, table: Table) -> list[str]:
    """Exports write the year and week 201440 as 201440.0 or 201,440."""
    if not all(map(_DRESSED_NUMBER.fullmatch, texts)) or all(map(str.isdigit, texts)):
        return texts
    numbers = parse_numbers(column, table)
    return texts if (numbers % 1).any() else [text_of(number) for number in numbers]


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
        raise column.error(
            0,
            "has no year, and the months seem to run over new year; add years, or name their "
            "column too, as in --time YEAR,MONTH",
        )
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
        cell = options.index({})
        if week := week_in(texts[cell]):
            raise column.error(cell, f"is not an ISO week{unknown_week(week, texts[cell])}")
        raise column.error(cell, f"is not a valid date or a number; {_GIVE_FORMAT}")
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
