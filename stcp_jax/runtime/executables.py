"""Kernels that a later process loads without tracing them again.

JAX's cache is keyed by the traced program, and tracing takes longer than a small panel's whole
analysis. These entries lie beside JAX's, and are keyed by all that an executable could depend on.
"""

import hashlib
import os
import pickle
import re
import tempfile
import threading
import zlib
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import jax
import jaxlib
import numpy as np
import scipy
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jaxlib import xla_client

from stcp_jax.runtime.compiling import jit
from stcp_jax.runtime.scopes import chosen_device

_NOT_IN_A_PROGRAM = re.compile("cache|default_device|log_compiles")


@cache
def _installation() -> str:
    """This package's source, and the versions of the libraries that a trace runs."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return " ".join([digest.hexdigest(), *(x.__version__ for x in (jax, jaxlib, np, scipy))])


@cache
def _target(device: Any) -> tuple:
    """The processor, as JAX's own cache tells them apart, and the compiler's flags."""
    topology = xla_client.get_topology_for_devices([device])
    return device.id, topology.fingerprint(), os.environ.get("XLA_FLAGS")


@cache
def _load_lapack() -> None:
    """JAX does so when it lowers a factorisation. Without it a loaded executable would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.ones((1, 1), np.float32))


def _folder() -> Path | None:
    """JAX's cache, if it is in use and on a local disk."""
    settings = jax.config.values
    folder = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    return Path(folder) if folder and os.path.isdir(folder) else None


class kept_jit(jit):
    """`jit` of a module's function of arrays, which reads nothing but its arguments and constants.

    It differs only on a CPU, with the compilation cache on a local disk.
    """

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._executables: dict[tuple, Callable] = {}
        self._locks: dict[tuple, threading.Lock] = defaultdict(threading.Lock)

    def __call__(self, *arguments: Any) -> Any:
        return (self._kept(arguments) or self._jitted)(*arguments)

    def compile(self, *arguments: Any) -> None:
        if self._kept(arguments) is None:
            super().compile(*arguments)

    def _kept(self, arguments: tuple) -> Callable | None:
        device = chosen_device() or jax.local_devices()[0]
        folder, settings = _folder(), jax.config.values
        if folder is None or device.platform != "cpu" or settings["jax_disable_jit"]:
            return None
        leaves, structure = jax.tree.flatten(arguments)
        scopes = [item for item in settings.items() if not _NOT_IN_A_PROGRAM.search(item[0])]
        signature = structure, tuple(map(jax.typeof, leaves)), repr(scopes), _target(device)
        with self._locks[signature]:
            if signature not in self._executables:
                name = self.function.__module__, self.function.__qualname__
                key = hashlib.sha256(repr((_installation(), name, signature)).encode()).hexdigest()
                path = folder / f"kept_{self.function.__name__}-{key}-cache"
                if (executable := _read(path, device)) is None:
                    _write(path, executable := self._compiled_afresh(arguments, folder))
                self._executables[signature] = executable
            return self._executables[signature]

    def _compiled_afresh(self, arguments: tuple, folder: Path) -> jax.stages.Compiled:
        """An executable that JAX's cache has loaded loses its code if it is written again. So this
        one has a name that the cache cannot know, and the copy that JAX then keeps is removed."""

        def renamed(*arguments: Any) -> Any:
            return self.function(*arguments)

        renamed.__name__ = name = f"{self.function.__name__}_{uuid4().hex}"
        executable = jit(renamed).lower(*arguments).compile()
        for copy in folder.glob(f"*{name}-*"):
            with suppress(OSError):
                copy.unlink()
        return executable


def _read(path: Path, device: Any) -> Callable | None:
    with suppress(Exception):  # whether it is absent or damaged, a new one replaces it
        entry = pickle.loads(zlib.decompress(path.read_bytes()))
        _load_lapack()
        return deserialize_and_load(*entry, device.client, [device])  # type: ignore[call-arg,misc]
    return None


def _write(path: Path, executable: jax.stages.Compiled) -> None:
    """Through a folder of its own, since other processes may be writing the same entry."""
    with suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        whole = Path(scratch, path.name)
        whole.write_bytes(zlib.compress(pickle.dumps(serialize(executable)), 1))
        whole.replace(path)
