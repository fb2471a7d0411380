"""The same work on two devices: whether their answers agree, and which is faster."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from stcp_jax.api import public
from stcp_jax.data.panel import Panel
from stcp_jax.model.simulation import Segment, simulate
from stcp_jax.posterior.convergence import is_monitored
from stcp_jax.results.decomposition import Decomposition
from stcp_jax.results.detection import Detection
from stcp_jax.results.fit import Fit
from stcp_jax.runtime.progress import Progress

# Rounding differs between devices and acts like another seed, so answers agree only as seeds do.
_MOST_ERRORS, _LEAST_LOG_BF_ERROR, _MOST_STEPS_APART = 5.0, 0.1, 1
_DRAWS = 200


class StageCheck(NamedTuple):
    name: str
    seconds: tuple[float, float]  # on each device, without compiling
    agrees: bool
    difference: str


def compare_searches(first: Detection, second: Detection) -> tuple[bool, str]:
    one, other = first.tests[0].evidence, second.tests[0].evidence
    assert one and other
    dates = one.likeliest(), other.likeliest()
    error = max(math.hypot(one.log_bf_error, other.log_bf_error), _LEAST_LOG_BF_ERROR)
    close = abs(one.log_bf - other.log_bf) <= _MOST_ERRORS * error
    text = f"log BF {one.log_bf:.1f} and {other.log_bf:.1f}, at {dates[0]} and {dates[1]}"
    return close and abs(dates[0] - dates[1]) <= _MOST_STEPS_APART, text


def compare_fits(first: Fit, second: Fit) -> tuple[bool, str]:
    one, other = (rows[is_monitored(rows)] for rows in (first.summary(), second.summary()))
    error = np.sqrt(sum(rows["sd"] ** 2 / rows["ess_bulk"] for rows in (one, other)))
    worst = float(((one["mean"] - other["mean"]).abs() / error).max(skipna=False))
    return worst <= _MOST_ERRORS, f"means within {worst:.1f} standard errors"


def compare_findings(first: Decomposition, second: Decomposition) -> tuple[bool, str]:
    one, other = ([finding.index for finding in result.findings] for result in (first, second))
    close = all(abs(a - b) <= _MOST_STEPS_APART for a, b in zip(one, other, strict=False))
    return close and len(one) == len(other), f"changes at {one} and {other}"


def _stages(panel: Panel) -> dict[str, tuple[Callable[[], Any], Callable]]:
    def fit(**options: Any) -> Callable[[], Any]:
        return lambda: public.fit(panel, [panel.n_times // 2], progress=False, **options)

    def search() -> Any:
        return public.detect(panel, n_changepoints=1, final_fit=False, progress=False)

    return {
        "search": (search, compare_searches),
        "sampler": (fit(draws=_DRAWS), compare_fits),
        "ep": (fit(estimates="ep"), compare_fits),
        "find": (lambda: public.find(panel, progress=False), compare_findings),
    }


def check_devices(
    devices: tuple[Any, Any], n_sites: int, n_times: int, names: list[str], progress: Progress
) -> Iterator[StageCheck]:
    """Each named stage on a simulated panel that steps up halfway."""
    half = n_times // 2
    segments = [Segment(half, -0.5, [0.3]), Segment(n_times - half, 3.5, [1.2])]
    stages = _stages(simulate(segments, n_sites=n_sites))
    for name in names:
        (run, compare), results, seconds = stages[name], [], []
        for device in devices:
            with progress.task(f"{name} on {device.device_kind}"), jax.default_device(device):
                run()  # compiles
                began = time.perf_counter()
                results.append(run())
                seconds.append(time.perf_counter() - began)
        yield StageCheck(name, (seconds[0], seconds[1]), *compare(*results))
