"""Any source of a table, told apart by its content and not by its name."""

import re
from collections.abc import Sequence
from functools import partial
from os import PathLike
from typing import Any

from stcp_jax.data.formats.delimited import read_delimited
from stcp_jax.data.formats.eurostat import unpacked
from stcp_jax.data.formats.files import decode, read_bytes, source_name, table_in
from stcp_jax.data.formats.workbook import read_workbook
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.table import Table

_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def read_table(
    data: Any, expected: Sequence[str], options: ReadOptions, role: str = "The table"
) -> Table:
    """`expected` column names help to find the header. `role` names a table that has no file."""
    # pandas and xarray are slow to import, so each reader that needs them is imported late.
    if isinstance(data, str | PathLike):
        source, notes = source_name(data), list[str]()
        choose = partial(
            table_in, asked=options.sheet, expected=expected, source=source, notes=notes
        )
        table = _read_file(read_bytes(data, choose), source, expected, options)
        table.notes += notes
    elif type(data).__module__.startswith("xarray"):
        from stcp_jax.data.formats.arrays import read_array

        table = read_array(data, expected, role)
    else:
        from stcp_jax.data.formats.frames import read_frame

        table = read_frame(data, role)
    table.columns = [part for column in table.columns for part in unpacked(column, expected)]
    table.decimal = options.decimal
    return table


def _read_file(content: bytes, source: str, expected: Sequence[str], options: ReadOptions) -> Table:
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, options.sheet, expected, source)
    if content.startswith(b"PAR1"):
        from stcp_jax.data.formats.parquet import read_parquet

        return read_parquet(content, expected, source)
    if content.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF")):
        from stcp_jax.data.formats.arrays import read_netcdf

        return read_netcdf(content, expected, source)
    if _STATA.match(content):
        from stcp_jax.data.formats.stata import read_stata

        return read_stata(content, source)
    notes: list[str] = []
    table = read_delimited(decode(content, options.encoding, source, notes), expected, source)
    table.notes += notes
    return table
