"""The hardware and software that a figure comes from, and a clean process to measure it in."""

import multiprocessing
import platform
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

from benchmarks.replicates import available_cores
from stcp_jax.results.provenance import software_versions
from stcp_jax.runtime.memory import available_bytes


def in_fresh_process(function: Callable, *arguments: Any) -> Any:
    """Nothing is compiled there yet, and its memory, a GPU's included, is freed afterwards."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def clock() -> float:
    """CPU time, which other work on the machine leaves alone; on an accelerator, the wall's."""
    import jax

    return process_time() if jax.default_backend() == "cpu" else perf_counter()


def describe() -> str:
    import jax

    processor, versions = platform.processor() or platform.machine(), software_versions()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    for peer in ("numpyro", "nutpie"):
        with suppress(PackageNotFoundError):
            versions[peer] = version(peer)
    return (
        f"{len(available_cores())} cores of {processor}, {available_bytes() / 1e9:.0f} GB, "
        f"{platform.system()}; JAX on {jax.local_device_count()} × {jax.devices()[0].device_kind}; "
        + ", ".join(f"{name} {number}" for name, number in versions.items())
    )
