"""An Excel workbook to a table."""

import io
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from stcp_jax.data import limits
from stcp_jax.data.errors import InputError, listed, one_line, shown
from stcp_jax.data.formats.rows import HEADER_WITHIN, Row, find_header, table_from_rows
from stcp_jax.data.table import Table, header_key


def read_workbook(content: bytes, sheet: str | None, expected: Sequence[str], source: str) -> Table:
    try:
        from openpyxl import load_workbook
    except ImportError as error:
        raise InputError(f"Reading {source} needs: pip install 'stcp-jax[excel]'.") from error
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = _choose_sheet(book.worksheets, sheet, expected, source)
            if len(book.worksheets) > 1:
                source = f"{source}, sheet {shown(chosen.title)}"
            return table_from_rows(_rows(chosen, source), expected, source)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{source} is not a readable workbook ({one_line(error)}).") from error


def _choose_sheet(sheets: list[Any], name: str | None, expected: Sequence[str], source: str) -> Any:
    if name is not None:
        found = [sheet for sheet in sheets if header_key(sheet.title) == header_key(name)]
        if not found:
            titles = listed(sheet.title for sheet in sheets)
            raise InputError(f"{source} has no sheet {shown(name)}; its sheets are {titles}.")
        return found[0]
    tops = (list(islice(_rows(sheet, source), HEADER_WITHIN)) for sheet in sheets)
    scores = [(named, width > 0) for (named, width), _ in (find_header(t, expected) for t in tops)]
    found = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(found) > 1:
        titles = listed(sheet.title for sheet in found)
        raise InputError(f"{source}: the data could be in any of {titles}; choose with --sheet.")
    return found[0]


def _rows(sheet: Any, source: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # the declared size is often wrong
    width = 0
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        width = max(width, len(cells))
        limits.require_shape(number, width, source)
        if cells:
            yield number, [*map(_value, cells), *[None] * (width - len(cells))]


def _value(cell: Any) -> Any:
    """The stored value, except that an id formatted as 00000 keeps the zeros that it shows."""
    value = cell.value
    if type(value) is int and value >= 0 and cell.number_format.startswith("00"):
        pattern = cell.number_format
        return str(value).zfill(len(pattern)) if not pattern.strip("0") else value
    return value
