"""Rows of cells, from text or a sheet, to a table: finds the header and drops what is not data."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.formats.eurostat import PACKED_HEADER
from stcp_jax.data.table import (
    MISSING_SPELLINGS,
    RECALCULATE,
    UNCOMPUTED,
    Column,
    Table,
    header_key,
    header_keys,
    text_of,
)
from stcp_jax.errors import InputError, listed

Row = tuple[int, Sequence[Any]]  # its number as the user sees it, and its cells

HEADER_WITHIN = 100  # rows
_MOST_NOTES = 50  # rows under the data
_BATCH_FIELDS = 200_000
FIGURES = re.compile(r"[-+]?[.,]?\d[-+\d.,/: eTZ]*")  # a number or a date
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt):?", re.IGNORECASE)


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
    if any(cell is UNCOMPUTED for cell in header):
        raise InputError(
            f"{source}, row {top[position][0]}: a header is a formula with no value; {RECALCULATE}."
        )
    while not text_of(header[-1]) and len(header) > 1:
        header.pop()
    builder = _Builder(header, source)
    pending: list[Row] = []
    batch = max(_BATCH_FIELDS // len(header), 1)
    body = [row for row in top[position + 1 :] if not _is_blank(row[1])]
    has_flags = PACKED_HEADER.fullmatch(text_of(header[0]))  # "5 p" would pass for a unit
    skipped = [body.pop(0)] if not has_flags and _is_units(body) else []
    for number, cells in chain(body, rows):
        if _is_blank(cells) or (cells[0] == header[0] and list(cells[: len(header)]) == header):
            continue  # joined files repeat their header
        pending.append((number, cells))
        if len(pending) >= batch + 2 * _MOST_NOTES:
            builder.add(pending[: -2 * _MOST_NOTES])
            del pending[: -2 * _MOST_NOTES]
    end = _end_of_data(pending)
    builder.add(pending[:end])
    table = builder.table()
    if skipped := skipped + pending[end:]:
        texts = (
            f"{number}: {' '.join(filter(None, map(text_of, row)))}" for number, row in skipped
        )
        table.notes.append(f"{source}: rows skipped as units, totals or notes: {listed(texts, 3)}.")
    return table


def _is_blank(cells: Sequence[Any]) -> bool:
    return not any(map(text_of, cells))


def _is_units(rows: Sequence[Row]) -> bool:
    """Whether the first row has only words, some above numbers, that no row below repeats."""
    if len(rows) < 3:
        return False
    first, *below = ([text_of(cell) for cell in cells] for _, cells in rows)
    words = {i: cell for i, cell in enumerate(first) if cell.casefold() not in MISSING_SPELLINGS}
    under = {i: [cells[i] for cells in below if i < len(cells)] for i in words}
    if any(FIGURES.fullmatch(cell) or cell in under[i] for i, cell in words.items()):
        return False
    return not words or any(c and all(map(FIGURES.fullmatch, c)) for c in under.values())


def _end_of_data(rows: Sequence[Row]) -> int:
    """How many of the last rows are data."""
    end = len(rows)
    while end > max(len(rows) - _MOST_NOTES, 1) and _is_note(rows[end - 1][1], rows[: end - 1]):
        end -= 1
    return end


def _is_note(row: Sequence[Any], above: Sequence[Row]) -> bool:
    """A note is a total, a comment, or words that do not fill a row and start no row above."""
    cells = [text_of(cell) for cell in row]
    first = next(i for i, cell in enumerate(cells) if cell)
    if any(first < len(other) and text_of(other[first]) == cells[first] for _, other in above):
        return False
    is_ragged = len(cells) != len(above[0][1])
    if _TOTAL.fullmatch(cells[first]) or (is_ragged and cells[0].startswith("#")):
        return True
    few_figures = sum(bool(FIGURES.fullmatch(cell)) for cell in cells) < 2
    is_sparse = sum(map(bool, cells)) == 1 or (is_ragged and few_figures)
    return is_sparse and not FIGURES.fullmatch(cells[first])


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
