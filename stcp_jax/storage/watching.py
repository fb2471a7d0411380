"""The directory of a watch.

result.npz holds all of its state and is replaced in one step, so a kill leaves an earlier state
from which the same steps follow. summary.json and the report are made from it.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from stcp_jax.errors import InputError
from stcp_jax.results.watch import Watch
from stcp_jax.storage.archive import read_archive, write_archive
from stcp_jax.storage.directory import discard, locked, try_report
from stcp_jax.storage.files import writing_to
from stcp_jax.storage.layout import (
    ARCHIVE,
    CHECKPOINT,
    FILES,
    REPORT,
    SUMMARY,
    read_summary,
    write_files,
)
from stcp_jax.storage.summary import FORMAT


@dataclass(frozen=True)
class WatchDirectory:
    path: Path
    kept: Watch | None  # what it held when it was opened

    def save(self, watch: Watch) -> None:
        write_files(watch, self.path)

    def publish(self, watch: Watch) -> None:
        """Write every file, unless a finished call already has and they are whole."""
        if watch.finished and _format(self.path) is not None and _page_is_current(self.path):
            return
        self.save(watch)
        try_report(watch, self.path)
        if not _page_is_current(self.path):  # no page is better than one that says "No alarm"
            with suppress(OSError):
                (self.path / REPORT).unlink()

    def finish(self, watch: Watch) -> None:
        """Note that the alarms have been reported, so that no later call raises them again."""
        if not watch.finished:
            done = replace(
                watch, announced=watch.alarms, withdrawn=watch.all_withdrawn, finished=True
            )
            write_archive(self.path / ARCHIVE, (done, []))


@contextmanager
def hold(path: Path, overwrite: bool) -> Iterator[WatchDirectory]:
    """Lock the directory, and read the watch that it holds, if any."""
    with locked(path):
        if overwrite:
            with writing_to(path):
                discard(path)
        yield WatchDirectory(path, _kept(path))


def _format(path: Path) -> int | None:
    """That of summary.json, or None if it is absent or damaged. It can be made again."""
    try:
        return int(json.loads((path / SUMMARY).read_bytes())["format"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _page_is_current(path: Path) -> bool:
    try:
        page, summary = (path / REPORT).stat(), (path / SUMMARY).stat()
    except OSError:
        return False
    return page.st_size > 0 and page.st_mtime_ns >= summary.st_mtime_ns


def _kept(path: Path) -> Watch | None:
    taken = [name for name in (*FILES, CHECKPOINT) if (path / name).exists()]
    if not taken:
        return None
    if ARCHIVE in taken:
        if (_format(path) or 0) > FORMAT:
            read_summary(path)  # which refuses it
        match read_archive(path / ARCHIVE):
            case (Watch() as watch, _):
                return watch
    raise InputError(
        f"{path} holds {taken[0]}, but no watch. Choose another --out, or replace it with "
        "--overwrite."
    )
