"""Files and frames to checked panels."""

from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.assembly import assemble
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.panel import Panel
from stcp_jax.data.records import read_records
from stcp_jax.data.table import rows_by_code
from stcp_jax.errors import InputError


def read_panel(data: Any, **options: Any) -> Panel:
    """Read and check a file ("-" is standard input), or a pandas or xarray object.

    The options are those of `Panel.from_frame`. Raises `InputError` with the cause and the row.
    """
    settings = ReadOptions(**options)
    records = read_records(data, settings)
    return assemble(records, np.arange(len(records.sites.by_row)), settings)


def read_groups(data: Any, by: str, **options: Any) -> dict[str, Panel | InputError]:
    """One panel for each value of the column `by`, or the error that its rows alone would raise.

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
            if str(error) == records.places.problem:  # no fault of this group
                raise
            panels[name] = error
        limits.require_at_most(limits.MAX_CELLS, cells, "cells over all groups", records.source)
    return panels
