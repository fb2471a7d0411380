"""Running compiled kernels side by side on the cores of one machine."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
import scipy.linalg  # noqa: F401 (loads the BLAS that XLA calls, so that it can be limited)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_BLAS = ThreadpoolController()


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_threads(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    x64: bool = True,
    threads: int | None = None,
) -> list[Result]:
    """Apply `function` to each item, on a thread a core unless `threads` says otherwise.

    XLA releases the interpreter lock, and at these sizes one BLAS thread a task beats sharing.
    """

    def run(item: Item) -> Result:
        with jax.enable_x64(x64):  # a thread does not inherit the scope of its parent
            return jax.block_until_ready(function(item))

    pool = ThreadPoolExecutor(threads or cores())
    try:
        with _BLAS.limit(limits=1):
            return list(pool.map(run, items))
    finally:
        pool.shutdown(cancel_futures=True)
