"""Running compiled kernels side by side on the cores of one machine."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

import jax
import scipy.linalg  # noqa: F401 (loads the BLAS that XLA calls, so that it can be limited)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_BLAS = ThreadpoolController()
_this_thread = threading.local()


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


# Held while a large kernel runs, so that nested maps use no more memory than one does.
free_core = threading.BoundedSemaphore(cores())


def map_threads(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    x64: bool = True,
    threads: int | None = None,
) -> list[Result]:
    """Apply `function` to each item, on a thread a core unless `threads` says otherwise.

    XLA releases the interpreter lock, and at these sizes one BLAS thread a task beats sharing.
    Maps may nest. When the outermost fails or is interrupted, the inner ones start nothing new.
    """
    outer = getattr(_this_thread, "ended", None)
    ended = outer or threading.Event()

    def run(item: Item) -> Result:
        if ended.is_set():
            raise CancelledError
        _this_thread.ended = ended
        with jax.enable_x64(x64):  # a thread does not inherit the scope of its parent
            return jax.block_until_ready(function(item))

    pool = ThreadPoolExecutor(threads or cores())
    with _BLAS.limit(limits=1):
        try:
            return list(pool.map(run, items))
        finally:
            if outer is None:
                ended.set()
            pool.shutdown(cancel_futures=True)
