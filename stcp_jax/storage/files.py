"""Writing files so that a stopped run leaves either the old content or the new."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from stcp_jax.errors import InputError

# What a spreadsheet reads as the start of a formula, also after a separator that it may split on.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[ \t\r\n]*[=+\-@])")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class StorageError(InputError):
    """A result or checkpoint cannot be written."""


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure of the file system into one line that names `path`."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. What was already saved is kept; "
            "mend this and run the same command again."
        ) from error


def write_atomically(path: Path, content: str | bytes | memoryview) -> None:
    """Replace `path` by `content` in one step. Text is written as UTF-8."""
    partial = path.with_name(f".{path.name}.partial")
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(
                    content.encode(errors="replace") if isinstance(content, str) else content
                )
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and not _NUMBER.fullmatch(cell):
        return _FORMULA.sub(r"\1'", cell)
    return cell


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula has an apostrophe before it."""
    safe = table.copy()
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = pd.Series([_as_text(cell) for cell in safe[column]], safe.index, object)
    # With this terminator a cell that holds either line-break character is quoted.
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\r\n")


def write_table(path: Path, table: pd.DataFrame) -> None:
    text = csv_text(table)
    # Without a byte-order mark, Excel reads UTF-8 in the machine's legacy code page.
    write_atomically(path, text if text.isascii() else "\ufeff" + text)
