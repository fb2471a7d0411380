"""A table as it was read, before any cell has a meaning."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stcp_jax.errors import InputError, listed, shown

MISSING_SPELLINGS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "(null)", "none"}
    | {"missing", "no data", "\\n", "-", "--", "---", "–", "—", ".", "..", "...", "?", ":"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_OTHER_NAMES = {"lat": ("latitude",), "lon": ("longitude", "long", "lng")}


class _Uncomputed:
    def __str__(self) -> str:
        return ""


UNCOMPUTED = _Uncomputed()  # a spreadsheet's formula whose value was never stored
RECALCULATE = "open the workbook in a spreadsheet program and save it, which computes the formulas"

Header = str | Sequence[str]  # one column, or several that are read together


def as_written(number: Any) -> Any:
    """A narrow float as the decimal that it stands for, so that 0.7 still equals a cut at 0.7."""
    return float(str(number)) if isinstance(number, np.float32 | np.float16) else number


def text_of(cell: Any) -> str:
    """A cell as trimmed text. A whole number reads the same whether stored as 7 or as 7.0."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
        text = " ".join(cell.split())
        # ="007" is how exports keep a spreadsheet from dropping zeros.
        return text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float | np.floating) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def header_key(name: Any) -> str:
    """What is left of a header when case, spaces and underscores do not matter."""
    return re.sub(r"[\s_]+", "", text_of(name).casefold()).lstrip("#")


def header_keys(name: str) -> tuple[str, ...]:
    """The headers that answer to `name`, best first."""
    return (header_key(name), *_OTHER_NAMES.get(name, ()))


def header_parts(header: Header) -> tuple[str, ...]:
    """The names in a list, or in "YEAR,WEEK"."""
    if isinstance(header, tuple | list):
        return tuple(header)
    return tuple(map(str.strip, str(header).split(","))) if "," in str(header) else (str(header),)


def possible_names(header: Header) -> tuple[str, ...]:
    """Every name that `header` may ask for, since a column's own name may hold a comma."""
    whole = (header,) if isinstance(header, str) else ()
    return tuple(dict.fromkeys((*whole, *header_parts(header))))


@dataclass(frozen=True, eq=False)
class Column:
    """Each distinct cell once, so that it is parsed once, and which of them each row holds."""

    name: str
    cells: Sequence[Any]  # text, or typed values where the source has types
    codes: np.ndarray
    place: Callable[[int], str]  # where a row is, as the user sees it
    order: tuple[Any, ...] = ()  # the categories of an ordered categorical
    lost_order: bool = False  # it was saved as one, in a file that does not keep the order

    def error(self, cell: int, problem: str) -> InputError:
        """An error about the first row that holds `cells[cell]`."""
        row = int(np.argmax(self.codes == cell))
        text = text_of(self.cells[cell])
        subject = shown(text) if text else "the empty cell"
        return InputError(f"{self.place(row)}: {subject} in column {shown(self.name)} {problem}.")

    def texts(self) -> list[str]:
        return [text_of(cell) for cell in self.cells]

    def take(self, rows: np.ndarray) -> "Column":
        """The column of these rows, which may repeat."""
        codes = self.codes[rows]
        used = np.zeros(len(self.cells), dtype=bool)
        used[codes] = True
        return replace(
            self,
            cells=[self.cells[i] for i in np.flatnonzero(used).tolist()],
            codes=(np.cumsum(used) - 1)[codes],
            place=lambda row: self.place(rows[row]),
        )


def combinations(*codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct combination of codes, and which of them each row has."""
    combined = np.zeros(len(codes[0]), dtype=np.int64)
    for part in codes:
        keys = combined * (int(part.max()) + 1) + part
        _, first, combined = np.unique(keys, return_index=True, return_inverse=True)
    return first, combined


def side_by_side(columns: Sequence[Column]) -> Column:
    """One column whose cells are tuples of the texts in `columns`."""
    first, codes = combinations(*(column.codes for column in columns))
    texts = (np.array(column.texts(), dtype=object)[column.codes[first]] for column in columns)
    name = ",".join(column.name for column in columns)
    return Column(name, list(zip(*texts, strict=True)), codes, columns[0].place)


@dataclass(eq=False)
class Table:
    source: str
    columns: list[Column]
    delimiter: str = ""  # empty unless the source is delimited text
    decimal: str | None = None  # as the user gave it
    notes: list[str] = field(default_factory=list)
    crs: Any = None  # the coordinate system of its geometries, as pyproj takes one

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, columns=[column.take(rows) for column in self.columns])

    def names_in(self, header: Header) -> tuple[str, ...]:
        """The columns that `header` asks for. One named "a,b" comes before a and b."""
        return (header,) if isinstance(header, str) and self.find(header) else header_parts(header)

    def has(self, header: Header) -> bool:
        return all(map(self.find, self.names_in(header)))

    def parts(self, header: Header, advice: str = "") -> list[Column]:
        return [self.column(name, advice) for name in self.names_in(header)]

    def find(self, name: str) -> Column | None:
        """The column of this name, else of this name in another case or spacing."""
        exact = [column for column in self.columns if column.name == name]
        loose = (
            [column for column in self.columns if header_key(column.name) == key]
            for key in header_keys(name)
        )
        found = exact or next(filter(None, loose), [])
        if len(found) > 1:
            raise InputError(
                f"{self.source} has {len(found)} columns named {shown(name)}; rename all but one."
            )
        return found[0] if found else None

    def column(self, name: str, advice: str = "") -> Column:
        found = self.find(name)
        if found is not None:
            if uncomputed := [i for i, cell in enumerate(found.cells) if cell is UNCOMPUTED]:
                raise found.error(uncomputed[0], f"is a formula with no value; {RECALCULATE}")
            return found
        names = [column.name for column in self.columns if column.name]
        close = difflib.get_close_matches(str(name), names, n=1, cutoff=0.75)
        guess = f" (is it {shown(close[0])}?)" if close else ""
        raise InputError(
            f"{self.source} has no column {shown(name)}{guess}; its columns are "
            f"{listed(names, 15)}. {advice}".strip()
        )


def rows_by_code(codes: np.ndarray) -> list[np.ndarray]:
    """For each code from 0 up, the rows that have it, in order."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
