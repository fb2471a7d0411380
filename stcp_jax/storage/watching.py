"""The directory of a watch.

result.npz holds all of its state and is replaced in one step, so a kill leaves an earlier state
from which the same steps follow. summary.json and the report are made from it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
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


@dataclass(frozen=True)
class WatchDirectory:
    path: Path
    kept: Watch | None  # what it held when it was opened

    def save(self, watch: Watch) -> None:
        write_files(watch, self.path)

    def publish(self, watch: Watch) -> None:
        """Write every file, unless a finished call already has."""
        if not (watch.finished and all((self.path / name).exists() for name in (SUMMARY, REPORT))):
            self.save(watch)
            try_report(watch, self.path)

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


def _kept(path: Path) -> Watch | None:
    taken = [name for name in (*FILES, CHECKPOINT) if (path / name).exists()]
    if not taken:
        return None
    if ARCHIVE in taken:
        if SUMMARY in taken:
            read_summary(path)  # which refuses a later format
        match read_archive(path / ARCHIVE):
            case (Watch() as watch, _):
                return watch
    raise InputError(
        f"{path} holds {taken[0]}, but no watch. Choose another --out, or replace it with "
        "--overwrite."
    )
