"""Kernels that a later process loads without tracing them again.

JAX's cache is keyed by the traced program, and tracing takes longer than a small panel's whole
analysis. These entries lie beside JAX's, and are keyed by all that a trace could depend on.
"""

import hashlib
import os
import pickle
import re
import tempfile
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
import scipy

from stcp_jax.runtime.compiling import jit
from stcp_jax.runtime.scopes import chosen_device

_NOT_IN_A_TRACE = re.compile("cache|default_device|log_compiles")


@cache
def _installation() -> str:
    """This package's source, and the versions of the libraries that a trace runs."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return " ".join([digest.hexdigest(), *(x.__version__ for x in (jax, jaxlib, np, scipy))])


def _folder() -> Path | None:
    """JAX's cache, if it is in use and on a local disk."""
    settings = jax.config.values
    folder = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    return Path(folder) if folder and os.path.isdir(folder) else None


class _Trace(NamedTuple):
    kernel: jit  # from the leaves of the arguments to those of the results
    results: Any  # their structure


class kept_jit(jit):
    """`jit` of a module's function of arrays, which reads nothing but its arguments and constants.

    It differs only on a CPU, with the compilation cache on a local disk.
    """

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._traces: dict[tuple, _Trace] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        if (trace := self._trace(arguments)) is None:
            return super().__call__(*arguments)
        return jax.tree.unflatten(trace.results, trace.kernel(*jax.tree.leaves(arguments)))

    def lower(self, *arguments: Any) -> Any:
        if (trace := self._trace(arguments)) is None:
            return super().lower(*arguments)
        return trace.kernel.lower(*jax.tree.leaves(arguments))

    def _trace(self, arguments: tuple) -> _Trace | None:
        on_cpu = (chosen_device() or jax.local_devices()[0]).platform == "cpu"
        folder, settings = _folder(), jax.config.values
        if folder is None or not on_cpu or settings["jax_disable_jit"]:
            return None
        leaves, structure = jax.tree.flatten(arguments)
        scopes = [item for item in settings.items() if not _NOT_IN_A_TRACE.search(item[0])]
        signature = structure, tuple(map(jax.typeof, leaves)), repr(scopes)
        with self._lock:
            if signature not in self._traces:
                name = self.function.__module__, self.function.__qualname__
                key = hashlib.sha256(repr((_installation(), name, signature)).encode()).hexdigest()
                path = folder / f"trace_{self.function.__name__}-{key}-cache"
                program, results = _read(path) or _written(path, self._exported(arguments))
                self._traces[signature] = _Trace(jit(jax.export.deserialize(program).call), results)
            return self._traces[signature]

    def _exported(self, arguments: tuple) -> tuple[bytearray, Any]:
        (leaves, structure), structures = jax.tree.flatten(arguments), []

        def flat(*leaves: Any) -> list:
            results, own = jax.tree.flatten(self.function(*jax.tree.unflatten(structure, leaves)))
            structures.append(own)
            return results

        program = jax.export.export(jax.jit(flat), platforms=["cpu"])(*leaves).serialize()
        return program, structures[0]


def _read(path: Path) -> Any:
    with suppress(Exception):  # whether it is absent or damaged, a new trace replaces it
        return pickle.loads(zlib.decompress(path.read_bytes()))


def _written(path: Path, entry: tuple) -> tuple:
    with suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        whole = Path(scratch, path.name)
        whole.write_bytes(zlib.compress(pickle.dumps(entry), 1))
        whole.replace(path)
    return entry
