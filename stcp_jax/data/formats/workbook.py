"""An Excel workbook to a table."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from typing import Any

from stcp_jax.data import limits
from stcp_jax.data.formats.rows import HEADER_WITHIN, Row, find_header, table_from_rows
from stcp_jax.data.table import RECALCULATE, UNCOMPUTED, Table, header_key
from stcp_jax.errors import InputError, listed, one_line, shown


def read_workbook(content: bytes, sheet: str | None, expected: Sequence[str], source: str) -> Table:
    try:
        from openpyxl import load_workbook
    except ImportError as error:
        raise InputError(f"Reading {source} needs: pip install 'stcp-jax[excel]'.") from error
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            load = cache(partial(load_workbook, io.BytesIO(content), read_only=True))
            sheets = [
                _Sheet(sheet, partial(load, data_only=True))
                for sheet in load(data_only=False).worksheets
            ]
            chosen = _choose_sheet(sheets, sheet, expected, source)
            if len(sheets) > 1:
                source = f"{source}, sheet {shown(chosen.title)}"
            table = table_from_rows(chosen.rows(source), expected, source)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{source} is not a readable workbook ({one_line(error)}).") from error
    table.notes += chosen.notes(source)
    return table


class _Sheet:
    """Only a reading with formulas tells an empty cell from one that was never computed."""

    def __init__(self, with_formulas: Any, load_values: Callable[[], Any]) -> None:
        self.title: str = with_formulas.title
        self._with_formulas, self._load_values = with_formulas, load_values
        self._results: set[Any] = set()  # of the formulas
        self._uncomputed_rows: list[int] = []

    def rows(self, source: str) -> Iterator[Row]:
        width, stored = 0, None
        for number, cells in enumerate(_cells(self._with_formulas), start=1):
            row = [*map(_value, cells)]
            if formulas := [i for i, cell in enumerate(cells) if cell.data_type == "f"]:
                stored = stored or enumerate(_cells(self._load_values()[self.title]), start=1)
                results = next(found for at, found in stored if at == number)
                for i in formulas:
                    is_stored = results[i].value is not None or results[i].data_type != "n"
                    row[i] = _value(results[i]) if is_stored else UNCOMPUTED
                    self._results.add(row[i])
                if {*row} - {None} == {UNCOMPUTED}:
                    self._uncomputed_rows.append(number)
            while row and row[-1] is None:  # cells that hold only a style
                row.pop()
            width = max(width, len(row))
            limits.require_shape(number, width, source)
            if row:
                yield number, row + [None] * (width - len(row))

    def notes(self, source: str) -> Iterator[str]:
        if self._uncomputed_rows:
            yield (
                f"{source}: rows of formulas with no value were skipped, from row "
                f"{self._uncomputed_rows[0]}. If they are data, {RECALCULATE}."
            )
        if self._results == {0}:  # as some libraries write them
            yield f"{source}: every formula has the value 0. If that is wrong, {RECALCULATE}."


def _choose_sheet(
    sheets: list[_Sheet], name: str | None, expected: Sequence[str], source: str
) -> _Sheet:
    if name is not None:
        found = [sheet for sheet in sheets if header_key(sheet.title) == header_key(name)]
        if not found:
            titles = listed(sheet.title for sheet in sheets)
            raise InputError(f"{source} has no sheet {shown(name)}; its sheets are {titles}.")
        return found[0]
    tops = (list(islice(sheet.rows(source), HEADER_WITHIN)) for sheet in sheets)
    scores = [(named, width > 0) for (named, width), _ in (find_header(t, expected) for t in tops)]
    found = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(found) > 1:
        titles = listed(sheet.title for sheet in found)
        raise InputError(f"{source}: the data could be in any of {titles}; choose with --sheet.")
    return found[0]


def _cells(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # the declared size is often wrong
    return sheet.iter_rows()


def _value(cell: Any) -> Any:
    """The stored value, except that an id formatted as 00000 keeps the zeros that it shows."""
    value = cell.value
    if type(value) is int and value >= 0 and cell.number_format.startswith("00"):
        pattern = cell.number_format
        return str(value).zfill(len(pattern)) if not pattern.strip("0") else value
    return value
