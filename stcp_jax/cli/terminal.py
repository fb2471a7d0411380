"""Text on the terminal. Whatever came from the user's data stays text."""

import io
import logging
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table

from stcp_jax.errors import command_line
from stcp_jax.text import printable

# So wide that no cell is ever cut short.
out = Console(markup=False, emoji=False, highlight=False, width=10_000)


def _fitted(text: str, stream: TextIO, indent: str) -> str:
    """`text` as it may be shown, wrapped if `stream` is a terminal."""
    text, width = printable(text), min(shutil.get_terminal_size().columns, 100)
    if not stream.isatty():
        return text
    return textwrap.fill(
        text, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )


def tell(message: str) -> None:
    """One message on standard error."""
    print(_fitted(message, sys.stderr, "  "), file=sys.stderr)


def say(sentence: str, *, hanging: bool = False) -> None:
    """A sentence on standard output. `hanging` indents all its lines but the first."""
    print(_fitted(sentence, sys.stdout, "  " * hanging))


def show_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table on standard output, unless it has no rows. Headers that end in > align right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        table.add_column(header.rstrip(">"), justify="right" if header.endswith(">") else "left")
    for row in rows:
        table.add_row(*("" if cell is None else printable(str(cell)) for cell in row))
    if table.row_count:
        out.print(f"\n{title}", style="bold")
        out.print(table)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextmanager
def held_warnings(*, but: Iterable[str]) -> Iterator[list[str]]:
    """Collect the library's warnings, for the caller to show. A failure shows them at once."""
    held: list[str] = []
    urgent = set(map(printable, but))

    def passes(record: logging.LogRecord) -> bool:
        is_urgent = getattr(record, "urgent", False) or record.getMessage() in urgent
        if record.levelno < logging.WARNING or is_urgent:
            return True
        held.append(record.getMessage())
        return False

    handlers = [h for h in logging.getLogger("stcp_jax").handlers if isinstance(h, _Messages)]
    for handler in handlers:
        handler.addFilter(passes)
    try:
        yield held
    except BaseException:
        for warning in held:
            tell(f"Warning: {warning}")
        raise
    finally:
        for handler in handlers:
            handler.removeFilter(passes)


@contextmanager
def messages(command: str) -> Iterator[None]:
    """Show the library's warnings while `command` runs."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("stcp_jax"), _Messages()
    level, token = logger.level, command_line.set(command)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        command_line.reset(token)
