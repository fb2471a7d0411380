"""Weekly counts by county, and the parts of reading them that every source shares."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from stcp_jax.data import limits
from stcp_jax.data.covid.states import STATE_OF_FIPS
from stcp_jax.data.parse.names import Names, parse_names
from stcp_jax.data.parse.numbers import number_in, parse_numbers
from stcp_jax.data.parse.places import parse_degrees
from stcp_jax.data.parse.sites import SAME_DEGREES
from stcp_jax.data.parse.times import parse_times
from stcp_jax.data.records import first_repeat
from stcp_jax.data.table import MISSING_SPELLINGS, Column, Table, text_of
from stcp_jax.errors import InputError, listed, shown

WEEK = np.timedelta64(7, "D")
_NOT_A_COUNTY = re.compile(r"unassigned|out of .*", re.IGNORECASE)


@dataclass(frozen=True)
class Counts:
    counties: pd.DataFrame  # fips, county, state, lat, lon, population; in order of fips
    weeks: np.ndarray  # the first day of each, with none left out
    cases: np.ndarray  # (week, county) new in that week; NaN where the source has no figure
    deaths: np.ndarray
    doses: np.ndarray  # (week, county) first doses up to the end of that week

    def of_counties(self, keep: np.ndarray) -> Self:
        return replace(
            self,
            counties=self.counties[keep].reset_index(drop=True),
            cases=self.cases[:, keep],
            deaths=self.deaths[:, keep],
            doses=self.doses[:, keep],
        )


def county_rows(table: Table, name_column: str) -> tuple[Table, Names]:
    """The rows that are counties of the states or DC, and their five-digit FIPS codes."""
    column, names = table.column("fips"), table.column(name_column)
    codes = [_fips(column, cell) for cell in range(len(column.cells))]
    keep = np.array([code[:2] in STATE_OF_FIPS and code[2:] != "000" for code in codes])
    unplaced = np.array([bool(_NOT_A_COUNTY.fullmatch(text_of(cell))) for cell in names.cells])
    keep = keep[column.codes] & ~unplaced[names.codes]
    if not keep.any():
        raise InputError(f"{table.source} has no row with the FIPS code of a county.")
    rows = np.flatnonzero(keep)
    if not keep.all():
        others = sorted({text_of(cell) for cell in names.take(np.flatnonzero(~keep)).cells} - {""})
        table.notes.append(
            f"Rows that are not counties of the 50 states or DC were left out: {listed(others, 4)}."
        )
        table = table.take(rows)
    return table, parse_names(replace(column, cells=codes).take(rows), "county")


def _fips(column: Column, cell: int) -> str:
    text = text_of(column.cells[cell])
    if text.casefold() in MISSING_SPELLINGS:
        return ""
    # Spreadsheets make 01001 into 1001, 1001.0 or 1,001.
    for number in (number_in(text, mark) for mark in ".,"):
        if number is not None and number.is_integer() and 0 <= number < 100_000:
            return f"{int(number):05d}"
    raise column.error(cell, "is not a FIPS code")


def count_column(table: Table, name: str) -> np.ndarray:
    """A count for each row, NaN where there is none."""
    return whole_numbers(table.column(name), table)


def whole_numbers(column: Column, table: Table) -> np.ndarray:
    # Counts have no decimals, so the mark in 1,234 or 1.234 can only be for thousands.
    cells = [
        re.sub("[.,]", "", cell)
        if isinstance(cell, str) and re.fullmatch(r" *-?[1-9]\d{0,2}([.,]\d{3})+ *", cell)
        else cell
        for cell in column.cells
    ]
    return parse_numbers(replace(column, cells=cells), table)[column.codes]


def days_of(column: Column, table: Table, usual_order: str) -> np.ndarray:
    """The day of each row. Where two orders fit, the publisher's `usual_order` settles it."""
    try:
        times = parse_times(column, table, None)
    except InputError:
        if not usual_order:
            raise
        times = parse_times(column, table, usual_order)
    if times.points.dtype.kind != "M":
        raise column.error(0, "is not a date")
    return times.points.astype("datetime64[D]")[times.by_row]


def week_grid(
    first: np.datetime64, last: np.datetime64, n_counties: int, source: str
) -> np.ndarray:
    weeks = np.arange(first, last + 1, WEEK)
    limits.require_at_most(limits.MAX_TIMES, len(weeks), "weeks", source)
    limits.require_at_most(limits.MAX_CELLS, len(weeks) * n_counties, "county-weeks", source)
    return weeks


def require_distinct(keys: np.ndarray, column: Column, what: str) -> None:
    if repeat := first_repeat(keys):
        again, first = map(column.place, repeat)
        raise InputError(f"{again}: a duplicate of the {what} in {first}.")


def describe_counties(table: Table, fips: Names, name_column: str) -> pd.DataFrame:
    """Each county once, from rows that may repeat it."""
    names = parse_names(table.column(name_column), "county")
    population = table.column("population")
    by_row = {
        "lat": parse_degrees(table.column("lat"), table, fips, "NS"),
        "lon": parse_degrees(table.column("lon"), table, fips, "EW"),
        "population": whole_numbers(population, table),
    }
    facts = pd.DataFrame(by_row).groupby(fips.by_row).first()
    for fact, values in by_row.items():
        differs = np.abs(values - facts[fact].to_numpy()[fips.by_row]) > SAME_DEGREES
        if differs.any():
            raise InputError(
                f"{population.place(differs.argmax())}: county "
                f"{shown(fips.names[fips.by_row[differs.argmax()]])} has another {fact} in an "
                "earlier row."
            )
    usual = pd.Series(names.by_row).groupby(fips.by_row).agg(lambda i: np.bincount(i).argmax())
    # JHU's coordinates have 8 decimals, and in some copies rounding error after them.
    return facts.round(8).assign(
        fips=fips.names,
        county=[names.names[i] for i in usual],
        state=[STATE_OF_FIPS[code[:2]] for code in fips.names],
    )
