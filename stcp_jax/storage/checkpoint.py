"""The finished pieces of an unfinished run."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stcp_jax.errors import InputError
from stcp_jax.storage.archive import read_archive, write_archive

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checkpoint:
    """Values kept by name in `folder`. With no folder, nothing is kept."""

    folder: Path | None = None

    def get(self, name: str) -> Any:
        """The value kept under `name`, or None."""
        if self.folder is None or not (path := self.folder / f"{name}.npz").exists():
            return None
        try:
            return read_archive(path)
        except InputError as error:
            _log.warning("%s That part of the run is computed again.", error)
            return None

    def put(self, name: str, value: Any) -> None:
        if self.folder is not None:
            write_archive(self.folder / f"{name}.npz", value)

    def within(self, name: str) -> "Checkpoint":
        """A checkpoint of its own for one part of the run."""
        return Checkpoint(self.folder and self.folder / name)
