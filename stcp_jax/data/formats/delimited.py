"""CSV and TSV text to a table."""

import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import suppress

from stcp_jax.data import limits
from stcp_jax.data.errors import InputError
from stcp_jax.data.formats.rows import HEADER_WITHIN, Row, find_header, table_from_rows
from stcp_jax.data.table import Table

_DELIMITERS = ",;\t|"
_SAMPLE = _LONGEST_LINE = 2_000_000  # characters


def read_delimited(text: str, expected: Sequence[str], source: str) -> Table:
    if text[:200].lstrip().startswith(("<!", "<?", "<html", "{", "[{")):
        raise InputError(f"{source} is a web page, XML or JSON, not a table.")
    lines = max(text.count("\n"), text.count("\r"))
    limits.require_at_most(limits.MAX_ROWS, lines, "rows", source)
    delimiter = max(_DELIMITERS, key=lambda mark: _header_score(text[:_SAMPLE], mark, expected))
    limits.require_at_most(limits.MAX_FIELDS, text.count(delimiter), "fields", source)
    table = table_from_rows(_rows(text, delimiter, source), expected, source)
    table.delimiter = delimiter
    return table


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
    reader = csv.reader(_of_sane_length(lines), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # A quote left open swallows the rows after it.
            if reader.line_num > number and any(
                "\n" in cell.replace("\r", "\n") and cell.count(delimiter) >= max(len(cells) - 1, 2)
                for cell in cells
            ):
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, row {number}: a quote is not closed, or the row is far too long."
        ) from error


def _of_sane_length(lines: io.TextIOWrapper) -> Iterator[str]:
    while line := lines.readline(_LONGEST_LINE + 1):
        if len(line) > _LONGEST_LINE:
            raise csv.Error
        yield line
