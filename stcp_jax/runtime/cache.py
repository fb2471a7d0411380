"""JAX's persistent compilation cache."""

import atexit
import logging
import os
import re
import sys
import tempfile
import zlib
from contextlib import suppress
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

_KERNEL = re.compile(r".+-[0-9a-f]{32,}-cache")
# Of a URL, also after `Path` has dropped one of its slashes. One letter is a Windows drive.
_SCHEME = re.compile(r"\A([a-z][a-z0-9+.-]+)://?", re.IGNORECASE)
_CHECKED = ".stcp-checked"  # lists the entries that were found whole
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_MOST_BYTES = 1_000_000_000
_log = logging.getLogger(__name__)


def configure_jax(**options: object) -> None:
    """Set options in JAX if it is loaded, and in the environment that it and workers start from."""
    for name, value in options.items():
        os.environ[name.upper()] = str(value)
        if "jax" in sys.modules:
            sys.modules["jax"].config.update(name, value)


def _first_installed(*modules: str) -> Any:
    for name in modules:
        with suppress(ImportError):
            return import_module(name)
    return None


def _is_whole(content: bytes) -> bool:
    """JAX compresses with Zstandard where it can. Where it cannot, it reads no such entry."""
    codec = zlib
    if content.startswith(_ZSTANDARD):
        codec = _first_installed("compression.zstd", "zstandard")
    try:
        return codec is None or bool(codec.decompress(content))
    except Exception:  # each codec has its own
        return False


def _whole_kernels(directory: Path) -> dict[Path, os.stat_result]:
    """The entries, less those cut short by a kill or a full disk, which are removed.

    JAX never writes over an entry, so it would warn and compile again in every run.
    """
    before: set[bytes] = set()
    with suppress(OSError):
        before = set((directory / _CHECKED).read_bytes().splitlines())
    checked, kernels = set(), {}
    for entry in directory.glob("*-cache"):
        with suppress(OSError):  # another run may be pruning too
            if not _KERNEL.fullmatch(entry.name):
                continue
            about = entry.stat()
            line = os.fsencode(f"{entry.name} {about.st_size} {about.st_mtime_ns}")
            if line not in before:
                if not _is_whole(entry.read_bytes()):
                    entry.unlink()
                    continue
                with suppress(OSError):  # this reading was no use of it
                    os.utime(entry, ns=(about.st_atime_ns, about.st_mtime_ns))
            checked.add(line)
            kernels[entry] = about
    if checked != before:
        with suppress(OSError):
            (directory / _CHECKED).write_bytes(b"\n".join(checked))
    return kernels


def prune(directory: Path) -> None:
    """Drop damaged kernels, and those used longest ago down to the cap. Other files stay.

    JAX's own eviction reads the whole directory for each kernel that it writes, and fails on
    entries that were written without it.
    """
    entries = [
        (max(about.st_atime_ns, about.st_mtime_ns), about.st_size, entry)
        for entry, about in _whole_kernels(directory).items()
    ]
    given = os.environ.get("JAX_COMPILATION_CACHE_MAX_SIZE", "")
    if given.strip() == "-1":  # JAX's word for no limit
        return
    room = int(given) if given.isdecimal() else _MOST_BYTES
    for used, size, entry in sorted(entries, reverse=True):
        room -= size
        stamp = entry.with_name(entry.name.removesuffix("cache") + "atime")
        with suppress(OSError):
            if room < 0:
                entry.unlink()
                stamp.unlink(missing_ok=True)
            elif given and not stamp.exists():  # the variable turns JAX's eviction on too
                stamp.write_bytes(used.to_bytes(8, "little"))


def _keep_in(location: str) -> None:
    configure_jax(
        jax_compilation_cache_dir=location,
        jax_persistent_cache_min_compile_time_secs=0.0,
        jax_persistent_cache_min_entry_size_bytes=-1,
    )


def _keep_remotely(url: str) -> None:
    if _first_installed("etils.epath"):
        _keep_in(url)
        return
    _log.warning("Compiled kernels are not kept: JAX needs the package etils[epath] for %s.", url)
    if _SCHEME.match(os.environ.get("JAX_COMPILATION_CACHE_DIR", "")):
        configure_jax(jax_compilation_cache_dir="")  # or JAX would say so for every kernel


def enable_compilation_cache(directory: str | PathLike[str] | None = None) -> Path | None:
    """Keep compiled kernels on disk, so that a later run of the same shape compiles nothing.

    This changes JAX's configuration for the whole process; call it before anything is compiled.
    The default is JAX's own cache directory if one is set, or else the user's. Returns the
    directory, or None, with a warning, if it cannot be written. Now and at exit, the kernels that
    were used longest ago are dropped down to 1 GB, or to $JAX_COMPILATION_CACHE_MAX_SIZE bytes.
    A URL such as gs://bucket/kernels is left to JAX, unpruned, and None is returned.
    """
    chosen = os.fspath(directory or os.environ.get("JAX_COMPILATION_CACHE_DIR", ""))
    chosen = re.sub(r"\Afile:(//)?(?=/)", "", chosen)
    if _SCHEME.match(chosen):
        _keep_remotely(_SCHEME.sub(r"\1://", chosen))
        return None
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
    _keep_in(str(path))
    return path
