"""Rows of cells, from text or a sheet, to a table: finds the header and drops what is not data."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.errors import InputError, shown
from stcp_jax.data.table import Column, Table, header_key, header_keys, text_of

Row = tuple[int, Sequence[Any]]  # its number as the user sees it, and its cells

HEADER_WITHIN = 100  # rows
_MOST_NOTES = 50  # rows under the data
_BATCH_FIELDS = 200_000


def find_header(rows: Sequence[Row], expected: Sequence[str]) -> tuple[tuple[int, int], int]:
    """How well the best row does as a header (expected names in it, width), and its position."""
    widths = [sum(cell not in ("", None) for cell in cells) for _, cells in rows]
    keys = [set(map(header_key, cells[: limits.MAX_COLUMNS])) for _, cells in rows]
    named = [sum(not row.isdisjoint(header_keys(name)) for name in expected) for row in keys]
    usual = Counter(width for width in widths if width).most_common(1)
    # A title or a line of metadata may hold a column's name, but it is narrower than the data.
    wide_enough = [i for i, width in enumerate(widths) if usual and 2 * width > usual[0][0]]
    if not wide_enough:
        return (0, 0), 0
    best = max(wide_enough, key=lambda i: (named[i], widths[i] >= usual[0][0]))
    return (named[best], widths[best]), best


def table_from_rows(rows: Iterator[Row], expected: Sequence[str], source: str) -> Table:
    """The table under the row that has most of the `expected` column names."""
    top = list(islice(rows, HEADER_WITHIN))
    (_, width), position = find_header(top, expected)
    if not width:
        raise InputError(f"{source} is empty.")
    header = list(top[position][1])
    while not text_of(header[-1]) and len(header) > 1:
        header.pop()
    builder = _Builder(header, source)
    pending: list[Row] = []
    batch = max(_BATCH_FIELDS // len(header), 1)
    for number, cells in chain(top[position + 1 :], rows):
        if _is_blank(cells) or (cells[0] == header[0] and list(cells[: len(header)]) == header):
            continue  # joined files repeat their header
        pending.append((number, cells))
        if len(pending) >= batch + 2 * _MOST_NOTES:
            builder.add(pending[: -2 * _MOST_NOTES])
            del pending[: -2 * _MOST_NOTES]
    end = _end_of_data(pending, len(header))
    builder.add(pending[:end])
    table = builder.table()
    if end < len(pending):
        number, cells = pending[end]
        table.notes.append(
            f"{source}: the text from row {number} on "
            f"({shown(next(filter(None, map(text_of, cells))))}) was skipped as a note."
        )
    return table


def _is_blank(cells: Sequence[Any]) -> bool:
    return not any(map(text_of, cells))


def _end_of_data(rows: Sequence[Row], width: int) -> int:
    """How many of the last rows are data. Notes are words that do not fill a row."""
    end = len(rows)
    while end > max(len(rows) - _MOST_NOTES, 1):
        cells = [text_of(cell) for cell in rows[end - 1][1]]
        first = next(i for i, cell in enumerate(cells) if cell)
        repeats = any(
            len(rows[i][1]) > first and text_of(rows[i][1][first]) == cells[first]
            for i in range(end - 1)
        )
        has_numbers = sum(bool(re.fullmatch(r"[-+\d.,/: ]+", cell)) for cell in cells) > 1
        sparse = sum(map(bool, cells)) == 1 or (len(cells) < width and not has_numbers)
        is_comment = cells[0].startswith("#") and len(cells) != width
        if repeats or not (is_comment or (sparse and re.search(r"[^\W\d]|^\W+$", cells[first]))):
            break
        end -= 1
    return end


class _Builder:
    """Gathers rows in batches, and keeps each column's distinct cells only."""

    def __init__(self, header: Sequence[Any], source: str) -> None:
        self.header, self.source = header, source
        self.seen: list[dict[Any, int]] = [{} for _ in header]
        self.codes: list[list[np.ndarray]] = [[] for _ in header]
        self.numbers: list[int] = []
        self.short: list[int] = []

    def add(self, rows: Sequence[Row]) -> None:
        width = len(self.header)
        self.numbers += [number for number, _ in rows]
        limits.require_shape(len(self.numbers), width, self.source)
        even = [cells if len(cells) == width else self._fit(n, cells) for n, cells in rows]
        for seen, codes, cells in zip(self.seen, self.codes, zip(*even, strict=True), strict=False):
            for cell in dict.fromkeys(cells):
                seen.setdefault(cell, len(seen))
            codes.append(np.fromiter(map(seen.__getitem__, cells), np.int32, len(cells)))

    def _fit(self, number: int, cells: Sequence[Any]) -> Sequence[Any]:
        width = len(self.header)
        if not _is_blank(cells[width:]):
            raise InputError(
                f"{self.source}, row {number}: {len(cells)} fields under a header of {width}. "
                "Give every column a header, and quote any value that holds the separator."
            )
        if len(cells) < width:
            self.short.append(number)
        return [*cells[:width], *[""] * (width - len(cells))]

    def table(self) -> Table:
        if not self.numbers:
            raise InputError(f"{self.source} has no rows under its header.")
        source, numbers = self.source, np.array(self.numbers)
        columns = [
            Column(
                text_of(name),
                list(seen),
                np.concatenate(codes),
                lambda row: f"{source}, row {numbers[row]}",
            )
            for name, seen, codes in zip(self.header, self.seen, self.codes, strict=True)
        ]
        table = Table(source, columns)
        if self.short == [numbers[-1]]:
            raise InputError(
                f"{source}, row {numbers[-1]}: the last row has fewer fields than the header, "
                "so the file may be cut short."
            )
        if self.short:
            table.notes.append(
                f"{source}: {len(self.short):,} of the rows, first row {self.short[0]}, have fewer "
                "fields than the header. Their last columns were read as empty."
            )
        return table
