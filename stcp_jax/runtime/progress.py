"""Progress on standard error: bars on a terminal, occasional lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from rich import progress as bars
from rich.console import Console

from stcp_jax.text import printable

Update = Callable[[float, str], None]  # the share that is done, and what is happening
_SECONDS_BETWEEN_LINES = 30


@dataclass(frozen=True)
class Progress:
    """Where tasks show how far they are. With no display, they show nothing."""

    display: bars.Progress | None = None
    prefix: str = ""

    def within(self, name: str) -> "Progress":
        return replace(self, prefix=f"{self.prefix}{name}: ")

    @contextmanager
    def task(self, name: str) -> Iterator[Update]:
        display, title = self.display, printable(self.prefix + name)
        if display is None:
            yield lambda fraction, text: None
            return
        task = display.add_task(title, total=1.0, text="")
        started = last_line = time.monotonic()

        def update(fraction: float, text: str) -> None:
            nonlocal last_line
            display.update(task, completed=min(fraction, 0.999), text=printable(text))
            if display.disable and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                display.console.print(f"{title}: {fraction:.0%}, {printable(text)}")

        try:
            yield update
        finally:
            display.remove_task(task)
        if display.disable:
            display.console.print(f"{title}: done in {time.monotonic() - started:.0f} s")


@contextmanager
def show_progress(wanted: bool | None) -> Iterator[Progress]:
    """Open the display. None shows it only on a terminal or in a notebook."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    watched = console.is_interactive or console.is_jupyter
    if not (watched if wanted is None else wanted):
        yield Progress()
        return
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=20),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[text]}", markup=False),
        console=console,
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
        disable=not watched,
    )
    if not watched:
        yield Progress(display)
        return
    with display:
        yield Progress(display)
