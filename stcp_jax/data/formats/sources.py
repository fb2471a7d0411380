"""Any source of a table, told apart by its content and not by its name."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

from stcp_jax.data.errors import InputError
from stcp_jax.data.formats.delimited import read_delimited
from stcp_jax.data.formats.files import decode, read_bytes, source_name
from stcp_jax.data.formats.workbook import read_workbook
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.table import Table


def read_table(
    data: Any, expected: Sequence[str], options: ReadOptions, role: str = "The table"
) -> Table:
    """`expected` column names help to find the header. `role` names a table that has no file."""
    if isinstance(data, str | PathLike):
        table = _read_file(data, expected, options)
    else:
        from stcp_jax.data.formats.frames import read_object  # pandas is slow to import

        table = read_object(data, expected, role)
    table.decimal = options.decimal
    return table


def _read_file(path: str | PathLike[str], expected: Sequence[str], options: ReadOptions) -> Table:
    source, content = source_name(path), read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, options.sheet, expected, source)
    if content.startswith(b"PAR1"):
        from stcp_jax.data.formats.frames import read_parquet

        return read_parquet(content, source)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted workbook; save it as .xlsx or CSV.")
    notes: list[str] = []
    table = read_delimited(decode(content, options.encoding, source, notes), expected, source)
    table.notes += notes
    return table
