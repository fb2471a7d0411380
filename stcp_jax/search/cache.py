"""JAX's persistent compilation cache."""

import logging
import os
import sys
import tempfile
from os import PathLike
from pathlib import Path

from platformdirs import user_cache_path

_log = logging.getLogger(__name__)


def configure_jax(**options: object) -> None:
    """Set options in JAX if it is loaded, and in the environment that it and workers start from."""
    for name, value in options.items():
        os.environ[name.upper()] = str(value)
        if "jax" in sys.modules:
            sys.modules["jax"].config.update(name, value)


def enable_compilation_cache(directory: str | PathLike[str] | None = None) -> Path | None:
    """Keep compiled kernels on disk, so that a later run of the same shape compiles nothing.

    This changes JAX's configuration for the whole process; call it before anything is compiled.
    The default is JAX's own cache directory if one is set, or else the user's. Returns the
    directory, or None, with a warning, if it cannot be written.
    """
    chosen = directory or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    path = Path(chosen).expanduser() if chosen else user_cache_path("stcp-jax") / "compiled"
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        _log.warning("Compiled kernels are not kept: cannot write %s: %s.", path, error.strerror)
        return None
    configure_jax(
        jax_compilation_cache_dir=str(path),
        jax_persistent_cache_min_compile_time_secs=0.0,
        jax_persistent_cache_min_entry_size_bytes=-1,
    )
    return path
