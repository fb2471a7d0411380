"""Cells to numbers, whichever way their decimals and thousands are marked."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from stcp_jax.data.table import MISSING_SPELLINGS, Column, Table, text_of

_SIGNS = str.maketrans("−–’－．，０１２３４５６７８９", "--'-.,0123456789")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last three digits are the Indian way.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[ '{thousands}]\d{{2,3}})*[ '{thousands}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", " ',"), ",": str.maketrans(",", ".", " '.")}


def number_in(text: str, decimal: str = ".") -> float | None:
    """The finite number that `text` spells with this decimal mark, if any."""
    text = text if text.isascii() else text.translate(_SIGNS)
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    number = float(text.translate(_TO_PLAIN[decimal]))
    return number if math.isfinite(number) else None


def is_typed_number(cell: Any) -> bool:
    return not isinstance(cell, str) and isinstance(cell, float | int | Real | Decimal | np.bool_)


def parse_numbers(
    column: Column,
    table: Table,
    missing: Collection[str] = (),
    advice: Callable[[int], str] | None = None,
) -> np.ndarray:
    """The number in each distinct cell; NaN where it is missing or one of the `missing` codes.

    `advice` says what to do about a cell that is not a number.
    """
    numbers = np.full(len(column.cells), np.nan)
    texts: dict[int, str] = {}
    absent = MISSING_SPELLINGS | {code.casefold() for code in missing}
    for i, cell in enumerate(column.cells):
        if is_typed_number(cell):
            numbers[i] = cell
        elif (text := text_of(cell)).casefold() not in absent:
            texts[i] = text
    if np.isinf(numbers).any():
        raise column.error(int(np.isinf(numbers).argmax()), "is not a finite number")
    if texts and np.isnan(numbers).all():
        texts = _without_unit(texts)
    if texts:
        numbers[list(texts)] = _parse_texts(texts, column, table, advice)
    codes = [number for code in missing if (number := number_in(code)) is not None]
    return np.where(np.isin(numbers, codes), np.nan, numbers)


def _without_unit(texts: dict[int, str]) -> dict[int, str]:
    """Drops a percent or currency sign that every cell has."""
    for unit in "%$€£":
        if all(unit in text for text in texts.values()):
            return {i: re.sub(f" ?[{unit}] ?", "", text, count=1) for i, text in texts.items()}
    return texts


def _parse_texts(
    texts: dict[int, str], column: Column, table: Table, advice: Callable[[int], str] | None
) -> Sequence[Any]:
    marks = table.decimal or ".,"
    readings = {mark: [number_in(text, mark) for text in texts.values()] for mark in marks}
    fitting = [mark for mark in marks if None not in readings[mark]]
    if not fitting:
        mark = min(marks, key=lambda mark: readings[mark].count(None))
        cell = list(texts)[readings[mark].index(None)]
        if any(number_in(texts[cell], other) is not None for other in ".,"):
            raise column.error(cell, f"does not use the column's decimal mark, {mark!r}")
        raise column.error(cell, "is not a number" + (f"; {advice(cell)}" if advice else ""))
    if len(fitting) == 1 or readings["."] == readings[","]:
        return readings[fitting[0]]
    cell, point, comma = next(
        row for row in zip(texts, readings["."], readings[","], strict=True) if row[1] != row[2]
    )
    shown_by_others = _decimal_marks(table)
    if len(shown_by_others) == 1:
        return readings[shown_by_others.pop()]
    has_commas = any("," in text for text in texts.values())
    if not has_commas and not shown_by_others and table.delimiter != ";":
        return readings["."]
    raise column.error(
        cell, f"could be {point:g} or {comma:g}; say which with --decimal . or --decimal ,"
    )


def _decimal_marks(table: Table) -> set[str]:
    """The marks of those columns that can be read in one way only."""
    marks = set()
    for column in table.columns:
        texts = [text_of(cell) for cell in column.cells[:1000] if isinstance(cell, str)]
        texts = [text for text in texts if text.casefold() not in MISSING_SPELLINGS]
        fitting = [m for m in ".," if all(number_in(text, m) is not None for text in texts)]
        if len(fitting) == 1:
            marks.add(fitting[0])
    return marks
