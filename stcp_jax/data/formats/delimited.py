"""CSV and TSV text to a table."""

import csv
import io
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from stcp_jax.data import limits
from stcp_jax.data.formats.eurostat import packed_delimiter
from stcp_jax.data.formats.rows import FIGURES, HEADER_WITHIN, Row, find_header, table_from_rows
from stcp_jax.data.table import Table
from stcp_jax.errors import InputError

_DELIMITERS = ",;\t|"
_SAMPLE = 2_000_000  # characters
_MOST_FIELDS = 2_000_000  # in a line, before it is split
_cell_limit_held = threading.Lock()


def read_delimited(text: str, expected: Sequence[str], source: str) -> Table:
    if text[:200].lstrip().startswith(("<!", "<?", "<html", "{", "[{")):
        raise InputError(f"{source} is a web page, XML or JSON, not a table; export it as CSV.")
    lines = max(text.count("\n"), text.count("\r"))
    limits.require_at_most(limits.MAX_ROWS, lines, "rows", source)
    with _cells_of_any_length():
        packed, sample = packed_delimiter(text), text[:_SAMPLE]
        delimiter = packed or max(_DELIMITERS, key=lambda d: _header_score(sample, d, expected))
        limits.require_at_most(limits.MAX_FIELDS, text.count(delimiter), "fields", source)
        table = table_from_rows(_rows(text, delimiter, source), expected, source)
    table.delimiter = delimiter
    return table


@contextmanager
def _cells_of_any_length() -> Iterator[None]:
    """The csv module's limit is the whole process's, so it is put back."""
    with _cell_limit_held:
        before = csv.field_size_limit(limits.MAX_BYTES)
        try:
            yield
        finally:
            csv.field_size_limit(before)


def _header_score(sample: str, delimiter: str, expected: Sequence[str]) -> tuple[int, int]:
    top: list[Row] = []
    with suppress(InputError):  # the wrong delimiter, or the sample's end, breaks quotes
        for row in _rows(sample, delimiter, ""):
            top.append(row)
            if len(top) == HEADER_WITHIN:
                break
    return find_header(top, expected)[0]


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    # Bytes take a quarter of the memory that StringIO does.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    of_row: list[str] = []

    def watched() -> Iterator[str]:
        for line in lines:
            if len(line) > _MOST_FIELDS and (
                re.sub(r'"[^"]*"', "", line).count(delimiter) > _MOST_FIELDS
            ):
                raise csv.Error
            of_row.append(line)
            yield line

    number = 1
    try:
        for cells in csv.reader(watched(), delimiter=delimiter, skipinitialspace=True):
            if len(of_row) > 1:
                _require_closed_quotes(of_row, cells, delimiter)
            yield number, cells
            number += len(of_row)
            of_row.clear()
    except csv.Error as error:
        raise InputError(
            f"{source}, row {number}: a quote is not closed, or the row is far too long."
        ) from error


def _require_closed_quotes(lines: Sequence[str], cells: Sequence[str], delimiter: str) -> None:
    """Tells a cell of several lines from a stray quote, which swallows the rows after it."""
    enough = max(len(cells) - 1, 2)
    if not any(re.search("[\r\n]", cell) and cell.count(delimiter) >= enough for cell in cells):
        return
    next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    # A second stray quote closes the first. Then the lines between have the form of rows.
    first, *others = (
        [bool(FIGURES.fullmatch(cell.strip('" \r\n'))) for cell in line.split(delimiter)]
        for line in lines
    )
    if any(first) and first in others:
        raise csv.Error
