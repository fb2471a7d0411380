"""Running compiled kernels side by side on the cores of one machine."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import scipy.linalg  # noqa: F401 (loads the BLAS that XLA calls, so that it can be limited)
from threadpoolctl import ThreadpoolController

from stcp_jax.runtime.scopes import on_this_device, usual_promotion

Item = TypeVar("Item")
Result = TypeVar("Result")

_this_thread = threading.local()


class _SingleThreadedBlas:
    """The limit is the whole process's, so the first to enter sets it and the last lifts it."""

    def __init__(self) -> None:
        self._controller, self._lock = ThreadpoolController(), threading.Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
                self._let_go()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()
                self._let_go()

    def _let_go(self) -> None:
        """threadpoolctl 3.8 obeys only the thread that last set a limit, until its block ends."""
        with self._controller.limit(limits=None):
            pass


single_threaded_blas = _SingleThreadedBlas()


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
    Maps may nest. When the outermost fails or is interrupted, the inner ones start nothing new.
    """
    outer = getattr(_this_thread, "ended", None)
    ended = outer or threading.Event()

    @on_this_device
    def run(item: Item) -> Result:
        if ended.is_set():
            raise CancelledError
        _this_thread.ended = ended
        with jax.enable_x64(x64), usual_promotion():  # a thread inherits no scope
            return jax.block_until_ready(function(item))

    pool = ThreadPoolExecutor(threads or cores())
    with single_threaded_blas:
        try:
            return list(pool.map(run, items))
        finally:
            if outer is None:
                ended.set()
            pool.shutdown(cancel_futures=True)
