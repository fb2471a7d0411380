"""A run's hold on its directory, from the lock to the finished result.

New files are written in full beside the checkpoint before any old one is touched, and
summary.json is moved in last: a directory that has it holds a whole result.
"""

import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, cast

from filelock import FileLock, Timeout

from stcp_jax.errors import InputError
from stcp_jax.results.decomposition import Decomposition
from stcp_jax.results.detection import Detection
from stcp_jax.results.effect import EffectEstimate
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups
from stcp_jax.results.result import Result
from stcp_jax.results.watch import Watch
from stcp_jax.search.grades import DECISIVE
from stcp_jax.storage.checkpoint import Checkpoint
from stcp_jax.storage.files import write_atomically, writing_to
from stcp_jax.storage.layout import (
    ARCHIVE,
    CHECKPOINT,
    FILES,
    GROUPS,
    REPORT,
    SUMMARY,
    files_of_result,
    write_files,
)

# What a checkpoint that lacks one of these settings was run with.
_ADDED_SETTINGS: dict[str, Any] = {"estimates": None, "threshold": DECISIVE}
_LOCK, _IDENTITY, _STAGED = ".stcp-lock", "run.json", "staged"
# Present once the directory's result files are this run's own, and may be written again.
_PUBLISHING = "publishing"
_log = logging.getLogger(__name__)


def named_directory(name: str | PathLike[str]) -> Path:
    # An unset shell variable would otherwise mean the current directory.
    if name == "":
        raise InputError("The name of the result directory is empty.")
    return Path(name).expanduser()


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Make `directory` if need be, and keep other runs out of it."""
    lock = FileLock(directory / _LOCK)
    with writing_to(directory):
        directory.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"Another run is using {directory}. Wait for it, or choose another --out."
            ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def claim(directory: Path, identity: dict[str, Any], overwrite: bool) -> Iterator[Checkpoint]:
    """Lock `directory` for the run that `identity` describes, and open that run's checkpoint."""
    folder = directory / CHECKPOINT
    with locked(directory):
        try:
            with writing_to(directory):
                _prepare(directory, json.loads(json.dumps(identity)), overwrite)
            yield Checkpoint(folder)
        finally:
            if not _holds_work(folder):
                shutil.rmtree(folder, ignore_errors=True)


def _holds_work(folder: Path) -> bool:
    return any(folder.rglob("*.npz")) or (folder / _PUBLISHING).exists()


def _differences(folder: Path, identity: dict[str, Any]) -> list[str]:
    try:
        kept = _ADDED_SETTINGS | dict(json.loads((folder / _IDENTITY).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return [f"its {_IDENTITY} is damaged"]
    return [
        f"{name} was {kept.get(name)}" if name not in ("data", "prior") else f"the {name} changed"
        for name in identity
        if kept.get(name) != identity[name]
    ]


def _prepare(directory: Path, identity: dict[str, Any], overwrite: bool) -> None:
    folder = directory / CHECKPOINT
    started = _holds_work(folder)
    differences = _differences(folder, identity) if started else []
    if differences and not overwrite:
        raise InputError(
            f"{directory} holds the checkpoint of a run with other data or settings "
            f"({'; '.join(differences[:3])}). Repeat that run to resume it, choose another --out, "
            "or discard it with --overwrite."
        )
    taken = [name for name in FILES if (directory / name).exists()]
    if taken and not overwrite and not (folder / _PUBLISHING).exists():
        what = "a finished result" if SUMMARY in taken and ARCHIVE in taken else taken[0]
        raise InputError(
            f"{directory} already holds {what}. Choose another --out, or replace it with "
            "--overwrite."
        )
    if differences:
        shutil.rmtree(folder)
    elif started:
        _log.info("Resuming from the checkpoint in %s.", directory)
    write_atomically(folder / _IDENTITY, json.dumps(identity))


def _remove_result(directory: Path) -> None:
    """Remove a result's own files, summary first, and leave whatever else is there."""
    for name in files_of_result(directory):
        (directory / name).unlink(missing_ok=True)
    for archive in list(directory.glob(f"{GROUPS}/*/{ARCHIVE}")):
        _remove_result(archive.parent)
        with suppress(OSError):
            archive.parent.rmdir()
            archive.parent.parent.rmdir()


def discard(directory: Path) -> None:
    """Remove a result and any checkpoint."""
    _remove_result(directory)
    shutil.rmtree(directory / CHECKPOINT, ignore_errors=True)


def write_report(
    result: Decomposition | Detection | Fit | Groups | Watch | EffectEstimate,
    directory: str | PathLike[str],
) -> Path:
    """Write the report of `result` as report.html in `directory`, and return its path."""
    from stcp_jax.report.page import render  # and with it Matplotlib

    path = Path(directory).expanduser() / REPORT
    write_atomically(path, render(result))
    return path


def try_report(result: Result, directory: Path) -> None:
    """Write the report. The result is already saved, so a failure is only a warning."""
    try:
        write_report(cast(Any, result), directory)
    except Exception as error:
        _log.warning(
            "The result is saved, but its report could not be made (%s: %s). Try: stcp report %s",
            *(type(error).__name__, error, directory),
        )


def publish(result: Result, directory: Path) -> None:
    """Put `result` in a directory that was claimed, and drop the checkpoint."""
    folder = directory / CHECKPOINT
    staged = folder / _STAGED
    shutil.rmtree(staged, ignore_errors=True)
    write_files(result, staged)
    with writing_to(directory):
        (folder / _PUBLISHING).touch()
        _remove_result(directory)
        files = [path.relative_to(staged) for path in staged.rglob("*") if path.is_file()]
        for file in sorted(files, key=lambda file: file == Path(SUMMARY)):
            (directory / file).parent.mkdir(parents=True, exist_ok=True)
            (staged / file).replace(directory / file)
        try_report(result, directory)
        shutil.rmtree(folder)


def save(result: Result, directory: str | PathLike[str], *, overwrite: bool = False) -> None:
    path = named_directory(directory)
    with claim(path, {"run": "save"}, overwrite):
        publish(result, path)
