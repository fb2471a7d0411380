"""The JHU CSSE time series and New York's vaccination file, as they are published."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stcp_jax.data.covid.counts import (
    WEEK,
    Counts,
    count_column,
    county_rows,
    days_of,
    describe_counties,
    require_distinct,
    week_grid,
    whole_numbers,
)
from stcp_jax.data.covid.states import NEW_YORK
from stcp_jax.data.formats.sources import read_table
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.names import Names, parse_names
from stcp_jax.data.parse.wide import time_columns
from stcp_jax.data.table import Column, Table
from stcp_jax.errors import InputError, listed

_SIX_DAYS = np.timedelta64(6, "D")
_SERIES_BEGIN = np.datetime64("2020-01-22")  # nothing was counted before
_FIRST_DOSES = np.datetime64("2020-12-14")


@dataclass(frozen=True)
class _Series:
    table: Table
    fips: Names
    new: pd.DataFrame  # by Monday and FIPS code


def read_series(cases: Any, deaths: Any, notes: list[str]) -> Counts:
    """Counts for the weeks, Monday to Sunday, that both cumulative series cover."""
    confirmed, died = _read_series(cases, "cases"), _read_series(deaths, "deaths")
    # JHU puts the population in the file of deaths alone.
    died.table.column("population", "JHU's file of deaths has one: are the two files swapped?")
    if confirmed.table.find("population") and confirmed.new.equals(died.new):
        raise InputError(f"{confirmed.table.source} holds the deaths, not the cases.")
    if unmatched := sorted(set(confirmed.fips.names) ^ set(died.fips.names)):
        raise InputError(
            f"Only one of {confirmed.table.source} and {died.table.source} has the counties "
            f"{listed(unmatched)}."
        )
    weeks = confirmed.new.index.intersection(died.new.index)
    if weeks.empty:
        raise InputError(f"{confirmed.table.source} and {died.table.source} share no week.")
    if len(weeks) < max(len(confirmed.new), len(died.new)):
        notes.append("The cases and deaths cover different weeks; those in both were kept.")
    counties = describe_counties(died.table, died.fips, "admin2")
    notes += confirmed.table.notes + died.table.notes
    return Counts(
        counties,
        weeks.to_numpy().astype("datetime64[D]"),
        confirmed.new.loc[weeks].to_numpy(),
        died.new.loc[weeks].to_numpy(),
        np.full((len(weeks), len(counties)), np.nan),
    )


def _read_series(data: Any, what: str) -> _Series:
    table = read_table(data, ("fips", "admin2", "province_state"), ReadOptions(), f"The {what}")
    table.column("admin2", f"Give JHU's time series of {what} for US counties.")
    table, fips = county_rows(table, "admin2")
    require_distinct(fips.by_row, table.column("fips"), "county")
    columns = time_columns(table, ("iso2", "iso3", "code3", "admin2"))
    if not columns:
        raise InputError(f"{table.source} has no column headed by a date.")
    names, positions = [column.name for column in columns], np.arange(len(columns))
    header = Column("dates", names, positions, lambda i: f"{table.source}, header {names[i]!r}")
    days = days_of(header, table, "month-first")
    require_distinct(days, header, "date")

    sundays = week_grid(
        np.busday_offset(days.min(), 0, "forward", "Sun"), days.max(), len(fips.names), table.source
    )
    totals = np.full((len(sundays), len(fips.names)), np.nan)
    column_of = dict(zip(days, columns, strict=True))
    for week, sunday in enumerate(sundays):
        if sunday in column_of:
            totals[week, fips.by_row] = whole_numbers(column_of[sunday], table)
    # A series that starts late gives no count for its first week: its total is of all before.
    late = int(days.min() > _SERIES_BEGIN + 4)
    new = np.diff(totals, axis=0, prepend=0)[late:]
    return _Series(table, fips, pd.DataFrame(new, sundays[late:] - _SIX_DAYS, fips.names))


def with_vaccinations(counts: Counts, data: Any, notes: list[str]) -> Counts:
    """New York's first doses, from each county's last report in each week."""
    names = ("County", "First Dose", "Report as of")
    table = read_table(data, names, ReadOptions(), "The vaccinations")
    county, _, reported = (table.column(n, "Give New York's file by county.") for n in names)
    named, days = parse_names(county, "county"), days_of(reported, table, "month-first")
    keys = np.array([_county_key(name) for name in named.names])[named.by_row]
    reports = pd.DataFrame({"key": keys, "day": days, "doses": count_column(table, "First Dose")})
    reports = reports.dropna().drop_duplicates()  # a report that is repeated exactly is harmless
    require_distinct(
        reports.groupby(["key", "day"]).ngroup().to_numpy(),
        reported.take(reports.index.to_numpy()),
        "county and date",
    )
    reports["week"] = (days[reports.index] - counts.weeks[0]) // WEEK
    latest = reports.sort_values("day").groupby(["week", "key"])["doses"].last().unstack()

    in_state = (counts.counties["state"] == NEW_YORK).to_numpy()
    wanted = {name: _county_key(name) for name in counts.counties["county"][in_state]}
    if absent := [name for name, key in wanted.items() if key not in latest]:
        raise InputError(f"{table.source} has no first doses for {listed(absent)}.")
    # A week without a report keeps the last total, but not past the end of the file.
    through = latest.reindex(range(latest.index.min(), latest.index.max() + 1)).ffill()
    doses = counts.doses.copy()
    doses[:, in_state] = through.reindex(range(len(counts.weeks)))[list(wanted.values())]
    doses[np.ix_(counts.weeks + _SIX_DAYS < _FIRST_DOSES, in_state)] = 0
    notes += table.notes
    return replace(counts, doses=doses)


def _county_key(name: str) -> str:
    return re.sub(r"\W| county$", "", name.casefold().replace("saint ", "st "))
