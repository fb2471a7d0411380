"""JAX's persistent compilation cache."""

import atexit
import logging
import os
import re
import sys
import tempfile
from contextlib import suppress
from os import PathLike
from pathlib import Path

from platformdirs import user_cache_path

_KERNEL = re.compile(r".+-[0-9a-f]{32,}-cache")
_MOST_BYTES = 1_000_000_000
_log = logging.getLogger(__name__)


def configure_jax(**options: object) -> None:
    """Set options in JAX if it is loaded, and in the environment that it and workers start from."""
    for name, value in options.items():
        os.environ[name.upper()] = str(value)
        if "jax" in sys.modules:
            sys.modules["jax"].config.update(name, value)


def prune(directory: Path) -> None:
    """Drop the kernels that were used longest ago, down to the cap. Other files are left alone.

    JAX's own eviction reads the whole directory for each kernel that it writes, and fails on
    entries that were written without it.
    """
    given = os.environ.get("JAX_COMPILATION_CACHE_MAX_SIZE", "")
    if given.strip() == "-1":  # JAX's word for no limit
        return
    room, entries = int(given) if given.isdecimal() else _MOST_BYTES, []
    for entry in directory.glob("*-cache"):
        with suppress(OSError):  # another run may be pruning too
            if _KERNEL.fullmatch(entry.name):
                about = entry.stat()
                entries.append((max(about.st_atime_ns, about.st_mtime_ns), about.st_size, entry))
    for used, size, entry in sorted(entries, reverse=True):
        room -= size
        stamp = entry.with_name(entry.name.removesuffix("cache") + "atime")
        with suppress(OSError):
            if room < 0:
                entry.unlink()
                stamp.unlink(missing_ok=True)
            elif given and not stamp.exists():  # the variable turns JAX's eviction on too
                stamp.write_bytes(used.to_bytes(8, "little"))


def enable_compilation_cache(directory: str | PathLike[str] | None = None) -> Path | None:
    """Keep compiled kernels on disk, so that a later run of the same shape compiles nothing.

    This changes JAX's configuration for the whole process; call it before anything is compiled.
    The default is JAX's own cache directory if one is set, or else the user's. Returns the
    directory, or None, with a warning, if it cannot be written. Now and at exit, the kernels that
    were used longest ago are dropped down to 1 GB, or to $JAX_COMPILATION_CACHE_MAX_SIZE bytes.
    """
    chosen = directory or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    path = Path(chosen).expanduser() if chosen else user_cache_path("stcp-jax") / "compiled"
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        _log.warning("Compiled kernels are not kept: cannot write %s: %s.", path, error.strerror)
        return None
    prune(path.absolute())
    atexit.unregister(prune)
    atexit.register(prune, path.absolute())
    configure_jax(
        jax_compilation_cache_dir=str(path),
        jax_persistent_cache_min_compile_time_secs=0.0,
        jax_persistent_cache_min_entry_size_bytes=-1,
    )
    return path
