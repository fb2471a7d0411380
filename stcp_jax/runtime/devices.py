"""An executor over this machine's cores and devices."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from itertools import cycle
from typing import Any

import jax

from stcp_jax.runtime.parallel import cores
from stcp_jax.runtime.scopes import chosen_device

_MOST_THREADS = 8  # a job's own kernels run on threads too


class DeviceExecutor(Executor):
    """Gives its jobs to the local devices in turn, unless the caller has chosen one."""

    def __init__(self) -> None:
        devices = [chosen_device()] if chosen_device() else jax.local_devices()
        self._pool = ThreadPoolExecutor(max(len(devices), min(cores(), _MOST_THREADS)))
        self._devices = cycle(devices)

    def submit(self, function: Callable, /, *arguments: Any, **keywords: Any) -> Future:
        def run(device: Any) -> Any:
            with jax.default_device(device):
                return function(*arguments, **keywords)

        return self._pool.submit(run, next(self._devices))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(wait, cancel_futures=cancel_futures)
