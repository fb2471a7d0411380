"""Files and frames to checked panels."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.assembly import assemble
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.panel import Panel
from stcp_jax.data.records import read_records
from stcp_jax.data.table import Header, rows_by_code
from stcp_jax.errors import InputError


def read_panel(
    data: Any,
    *,
    site: Header = "site",
    time: Header = "time",
    level: str = "level",
    lat: str = "lat",
    lon: str = "lon",
    x: str | None = None,
    y: str | None = None,
    covariates: Sequence[str] = (),
    varying: Sequence[str] = (),
    levels: Sequence[Any] = (),
    value: str | None = None,
    cuts: Sequence[float] = (),
    missing: Sequence[Any] = (),
    recode: Mapping[Any, Any] | Sequence[str] = (),
    sites: Any = None,
    boundaries: str | PathLike[str] | dict[str, Any] | None = None,
    site_key: Header | None = None,
    wide: bool = False,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    trend: bool = False,
    season: Sequence[float] | float = (),
    site_effects: bool = False,
    where: Mapping[str, Any] | Sequence[str] = (),
    start: Any = None,
    end: Any = None,
    absent: Any = None,
    no_coordinates: bool = False,
    year_start: int | str | None = None,
) -> Panel:
    """Read and check a table with a row for each site and time. Bad input raises `InputError`.

    Args:
        data: A path ("-" is standard input), or a pandas, Polars, Arrow or xarray object.
        site, time: Their columns. Either may be several, such as state and county or year and week.
        level: The column of ordered levels.
        lat, lon: The columns of the coordinates, in degrees.
        x, y: Columns of projected coordinates, in place of those.
        covariates: Columns that get one slope a segment.
        varying: Columns that get one slope a segment and site.
        levels: The levels' labels, lowest first.
        value, cuts: A column of numbers, and where to bin it. A value equal to a cut goes up.
        missing: Codes for no data, each CODE or "COLUMN=CODE".
        recode: What words stand for: a dict, or a list of "WORD=VALUE".
        sites: A second table or file, with a row for each site.
        boundaries: GeoJSON, or its path, for maps and for centroids.
        site_key: The column or property that names the sites in those two.
        wide: Each time point, or else each site, has a column of its own.
        date_format: "day-first", "month-first", "year-first", "excel", "number", "mmwr", or a
            `strptime` pattern.
        decimal, encoding: The decimal mark and the text's encoding, where they cannot be told.
        sheet: The sheet of a workbook, or the file in a zip.
        trend: Add a linear trend in time.
        season: Add a cycle for each of these periods, in time steps.
        site_effects: Give each site its own intercept.
        where: The rows to keep: a list of "COLUMN=VALUE" and "COLUMN!=VALUE", or a dict from a
            column to its value or values.
        start, end: The first and last time to keep. A year or a month counts whole.
        absent: What a site has at a time for which it has no row, such as 0.
        no_coordinates: The sites have no places, and are all equally far apart.
        year_start: The week or month in which a season or a financial year begins.
    """
    options = dict(locals())
    del options["data"]
    settings = ReadOptions(**options)
    # A scale that is declared needs no second level to be seen.
    has_scale = len(settings.levels) > 1 or len(settings.cuts) > 0
    return read_whole(data, settings, may_have_one_level=has_scale)


def read_whole(data: Any, options: ReadOptions, *, may_have_one_level: bool) -> Panel:
    records = read_records(data, options)
    rows = np.arange(len(records.sites.by_row))
    return assemble(records, rows, options, may_have_one_level=may_have_one_level)


def read_groups(data: Any, by: Header, **options: Any) -> dict[str, Panel | InputError]:
    """One panel for each value of the columns `by`, or the error that its rows alone would raise.

    Every panel has the levels of the whole table. A cell that cannot be read at all raises.
    """
    settings = ReadOptions(**options)
    records = read_records(data, settings, by)
    assert records.groups is not None
    panels: dict[str, Panel | InputError] = {}
    cells = 0
    for name, rows in zip(records.groups.names, rows_by_code(records.groups.by_row), strict=False):
        if not len(rows):  # another spelling of a site
            continue
        try:
            panel = panels[name] = assemble(records, rows, settings)
            cells += panel.levels.size
        except InputError as error:
            if error.args[0] == records.places.problem:  # no fault of this group
                raise
            panels[name] = error
        limits.require_at_most(limits.MAX_CELLS, cells, "cells over all groups", records.source)
    return panels
