"""A table with a row for each county and week."""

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
)
from stcp_jax.data.formats.sources import read_table
from stcp_jax.data.options import ReadOptions

_COLUMNS = ("fips", "county", "week_start", "lat", "lon", "population", "new_cases", "new_deaths")
_DOSES = "first_doses_cumulative"


def read_weekly(data: Any, notes: list[str]) -> Counts:
    table = read_table(data, _COLUMNS, ReadOptions(), "The weekly table")
    for name in _COLUMNS:
        table.column(name, f"A weekly table has {', '.join(_COLUMNS)}.")
    table, fips = county_rows(table, "county")
    column = table.column("week_start")
    days = days_of(column, table, usual_order="")
    week, rest = np.divmod(days - days.min(), WEEK)
    if rest.any():
        row = int(np.argmax(rest != np.timedelta64(0)))
        raise column.error(column.codes[row], f"is not a whole number of weeks after {days.min()}")
    require_distinct(week * len(fips.names) + fips.by_row, column, "county and week")
    weeks = week_grid(days.min(), days.max(), len(fips.names), table.source)

    def spread(name: str) -> np.ndarray:
        cells = np.full((len(weeks), len(fips.names)), np.nan)
        if table.find(name):
            cells[week, fips.by_row] = count_column(table, name)
        return cells

    counties = describe_counties(table, fips, "county")
    counts = Counts(counties, weeks, spread("new_cases"), spread("new_deaths"), spread(_DOSES))
    notes += table.notes
    return counts


def weekly_table(counts: Counts, n_weeks: int) -> pd.DataFrame:
    """The first `n_weeks` of `counts`, as `read_weekly` reads them."""
    weeks = pd.DataFrame({"week_start": counts.weeks[:n_weeks].astype(str)})
    table = counts.counties.merge(weeks, how="cross")
    columns = {"new_cases": counts.cases, "new_deaths": counts.deaths, _DOSES: counts.doses}
    table = table.assign(**{name: cells[:n_weeks].T.ravel() for name, cells in columns.items()})
    return table[[*_COLUMNS, *[_DOSES] * int(table[_DOSES].notna().any())]].convert_dtypes()
