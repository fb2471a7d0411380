"""Measurements from inside a process. `probes.py NAME ARGUMENTS` writes probe.json.

This is a script, so that it can run against the baseline's package, whose engine it also knows.
"""

import json
import os
import sys
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import Any

import jax
import numpy as np

import stcp_jax as stcp
from stcp_jax.data.covid import covid_panel
from stcp_jax.evidence.result import KINDS
from stcp_jax.evidence.span import span_evidence

Record = dict[str, Any]
IS_BASELINE = find_spec("stcp_jax.evidence.hypothesis") is not None
MIN_SEGMENT = 12
jit = import_module(f"stcp_jax.{'model' if IS_BASELINE else 'runtime'}.compiling").jit


def _read(path: str) -> stcp.Panel:
    with open(path) as file:
        is_panel = "level" in file.readline().strip().split(",")
    return stcp.read_panel(path) if is_panel else covid_panel(weekly=path, states=["NY"])


def _first_test(panel: stcp.Panel, seed: int = 0) -> Any:
    return span_evidence(panel, stcp.Prior(), seed=seed, kinds=KINDS, min_segment=MIN_SEGMENT)


def _fastest(function: Callable, repeats: int = 10) -> float:
    seconds = []
    for _ in range(1 + repeats):
        began = perf_counter()
        jax.block_until_ready(function())
        seconds.append(perf_counter() - began)
    return min(seconds[1:])


def work(path: str) -> Record:
    """What one span takes. A batch ends in a wait for the device before the next work is known."""
    if not IS_BASELINE:
        from stcp_jax.ep.batches import tally

        _first_test(_read(path))
        return tally
    from stcp_jax.evidence import hypothesis, propagation  # type: ignore[attr-defined]

    events: list[str] = []

    def counted(module: Any, name: str, count: Callable) -> None:
        function = getattr(module, name)
        setattr(module, name, lambda *given, **more: (count(), function(*given, **more))[1])

    counted(
        propagation, "smooth", lambda: jax.debug.callback(lambda: events.append("dense passes"))
    )
    counted(hypothesis, "propagate", lambda: events.extend(["tasks", "batches"]))
    counted(hypothesis, "scan", lambda: events.extend(["tasks", "batches", "profiles"]))
    _first_test(_read(path))
    jax.effects_barrier()
    return Counter(events)


def one_pass(path: str) -> Record:
    """A run of EP that stops after one dense pass, and a large matrix product, on one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    from threadpoolctl import threadpool_limits

    panel, prior = _read(path), stcp.Prior()
    (n_times, n), fields = panel.levels.shape, 2 + len(panel.varying.names)
    with jax.enable_x64(), threadpool_limits(1):
        if IS_BASELINE:
            from stcp_jax.evidence.hypothesis import Hypothesis, Subject  # type: ignore[import]

            subject = Subject(panel, prior)
            old = Hypothesis(subject, "everything", (True, True))
            seconds = _fastest(lambda: old.evaluate(36, np.zeros(old.size), subject.cold, 1e30))
            products = {"float64": 1 + 2 * fields + 2 * fields**2}
        else:
            from stcp_jax.ep.batches import Engine
            from stcp_jax.ep.change_model import ChangeModel
            from stcp_jax.ep.span_data import SpanData

            engine = Engine(SpanData.of(panel, prior))
            model = ChangeModel(panel, prior, "everything", (True, True))
            start = engine.initial(model, 36, np.zeros(model.size))
            seconds = _fastest(lambda: engine.evaluate([start], 1e30)[0].log_density)
            products = {"float64": fields * (fields + 1) // 2, "float32": fields * (fields + 1)}

        at_peak, peaks = 0.0, {}
        for dtype, count in products.items():
            matrix = jax.numpy.ones((768, 768), dtype)
            product = jit(lambda x: jax.numpy.matmul(x, x, precision="highest"))
            peaks[dtype] = 2 * 768**3 / _fastest(lambda f=product, x=matrix: f(x))
            at_peak += count * n_times * 2 * n**3 / peaks[dtype]
    return {"seconds": seconds, "share_of_peak": at_peak / seconds, "peaks": peaks}


def by_length() -> Record:
    """The first test of 30 sites with a step halfway, once its kernels are compiled."""
    from stcp_jax.ep.batches import tally

    found = {}
    for n_times in (122, 1220):
        segments = [stcp.Segment(n_times // 2, intercept) for intercept in (0.0, 3.0)]
        panel = stcp.simulate(segments, n_sites=30)
        seconds = _fastest(lambda panel=panel: (tally.clear(), _first_test(panel).log_bf), 1)
        found[n_times] = {"seconds": seconds, **tally}
    return {"lengths": found}


def by_seed(path: str) -> Record:
    """Five whole searches, and the first test under five more seeds."""
    from stcp_jax.ep.batches import tally

    panel = _read(path)
    results = [stcp.detect(panel, seed=s, final_fit=False, progress=False) for s in range(5)]
    passes = {name: round(count / len(results)) for name, count in tally.items()}
    firsts = [result.tests[0].evidence for result in results]
    firsts += [_first_test(panel, seed) for seed in range(5, 10)]
    return {
        "work": passes,
        "searches": [[(t.start, t.end, t.verdict, t.index) for t in r.tests] for r in results],
        "findings": [[(f.index, f.grade) for f in r.findings] for r in results],
        "log_bf": [evidence.log_bf for evidence in firsts],
        "log_bf_error": [evidence.log_bf_error for evidence in firsts],
    }


if __name__ == "__main__":
    Path("probe.json").write_text(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
