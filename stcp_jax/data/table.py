"""A table as it was read, before any cell has a meaning."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stcp_jax.data.errors import InputError, listed, shown

MISSING_SPELLINGS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "(null)", "none"}
    | {"missing", "no data", "\\n", "-", "--", "---", "–", "—", ".", "..", "...", "?"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_OTHER_NAMES = {"lat": ("latitude",), "lon": ("longitude", "long", "lng")}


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


@dataclass(frozen=True, eq=False)
class Column:
    """Each distinct cell once, so that it is parsed once, and which of them each row holds."""

    name: str
    cells: Sequence[Any]  # text, or typed values where the source has types
    codes: np.ndarray
    place: Callable[[int], str]  # where a row is, as the user sees it
    order: tuple[Any, ...] = ()  # the categories of an ordered categorical

    def error(self, cell: int, problem: str) -> InputError:
        """An error about the first row that holds `cells[cell]`."""
        row = int(np.argmax(self.codes == cell))
        text = text_of(self.cells[cell])
        subject = shown(text) if text else "the empty cell"
        return InputError(f"{self.place(row)}: {subject} in column {shown(self.name)} {problem}.")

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


@dataclass(eq=False)
class Table:
    source: str
    columns: list[Column]
    delimiter: str = ""  # empty unless the source is delimited text
    decimal: str | None = None  # as the user gave it
    notes: list[str] = field(default_factory=list)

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
            return found
        names = [column.name for column in self.columns if column.name]
        close = difflib.get_close_matches(str(name), names, n=1, cutoff=0.75)
        guess = f" (is it {shown(close[0])}?)" if close else ""
        raise InputError(
            f"{self.source} has no column {shown(name)}{guess}; its columns are "
            f"{listed(names, 15)}. {advice}".strip()
        )
