"""This package's compiled samplers, run for a given time."""

from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.journal import Record
from benchmarks.speed.efficiency import N_CHAINS, summarise
from stcp_jax.data.panel import Panel
from stcp_jax.evidence.label_switching import heaviest_mode
from stcp_jax.model.priors import Prior
from stcp_jax.published.chains import PublishedChains
from stcp_jax.sampler.chains import CHUNK, Chains

_LEAST_CHUNKS = 4


def blocked(panel: Panel, t0: int, seconds: float, model: str = "paper", **options: Any) -> Record:
    # As in `fit`, or two runs could differ by the mode they fell into. The paper's model has one.
    prior = Prior.preset(model)
    centre, _ = heaviest_mode(panel, [t0], prior)
    return _run(Chains, panel, t0, prior, seconds, options | {"centre": centre})


def published(panel: Panel, t0: int, seconds: float) -> Record:
    return _run(PublishedChains, panel, t0, Prior.preset("paper"), seconds, {})


def _run(kind: Any, panel: Panel, t0: int, prior: Prior, seconds: float, options: dict) -> Record:
    def start() -> tuple[Any, float]:
        began = perf_counter()
        chains = kind(panel, [t0], prior, n_chains=N_CHAINS, **options)
        chains.advance(warm_up=True)
        return chains, perf_counter() - began

    # The same start twice: only the first compiles.
    (_, cold), (chains, warm) = start(), start()
    began, kept = perf_counter() - warm, []
    warm_up = getattr(chains, "warm_up_chunks", None) or kind.WARM_UP_CHUNKS
    for _ in range(warm_up - 1):
        chains.advance(warm_up=True)
    while len(kept) < _LEAST_CHUNKS or perf_counter() - began < seconds:
        kept.append(chains.advance())
        del kept[-1]["gamma"]
    elapsed = perf_counter() - began
    draws = {name: np.concatenate([chunk[name] for chunk in kept], axis=1) for name in kept[0]}
    return {
        "compile_seconds": cold - warm,
        "seconds": elapsed,
        "iterations": N_CHAINS * CHUNK * (warm_up + len(kept)),
        "draws": N_CHAINS * CHUNK * len(kept),
        "parameters": summarise(draws, chains.present, panel),
    }
