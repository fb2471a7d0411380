"""The NumPy reference, with a process for each chain so that it has every core."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.journal import Record
from benchmarks.scalars import Named
from benchmarks.speed.efficiency import (
    LEAST_DRAWS,
    N_CHAINS,
    PAPER,
    peer_draws,
    start_decays,
    summarise,
)
from stcp_jax.data.panel import Panel
from stcp_jax.reference.chain import Chain
from stcp_jax.sampler.naming import presence

_WARM_UP = 1000  # as in the compiled published sweep, unless that takes over half of the time


def reference(panel: Panel, t0: int, seconds: float, good_start: bool = False) -> Record:
    """With `good_start`, decays start as the blocked sampler's do, and not across their prior."""
    with ProcessPoolExecutor(N_CHAINS, multiprocessing.get_context("spawn")) as pool:
        runs = pool.map(partial(_chain, panel, t0, seconds, good_start), range(N_CHAINS))
        chains, sweeps, times = zip(*runs, strict=True)
    return {
        "compile_seconds": 0.0,
        "seconds": max(times),
        "iterations": sum(sweeps),
        "draws": sum(map(len, chains)),
        "parameters": summarise(peer_draws(chains, panel), presence(panel, [t0], PAPER), panel),
    }


def _chain(
    panel: Panel, t0: int, seconds: float, good_start: bool, seed: int
) -> tuple[list[Named], int, float]:
    threadpool_limits(1)
    began, rng = perf_counter(), np.random.default_rng(seed)
    chain, warm_up, kept = Chain(panel, t0, PAPER, rng), 0, []
    decays = start_decays(rng, panel)
    for name in decays if good_start else ():
        getattr(chain, name)[:] = decays[name]
    while warm_up < _WARM_UP and perf_counter() - began < seconds / 2:
        chain.sweep(adapt=True)
        warm_up += 1
    while len(kept) < LEAST_DRAWS or perf_counter() - began < seconds:
        chain.sweep()
        draw = {"fixed": chain.theta[:, : chain.n_fixed], "cutpoint": chain.delta[2:-1]}
        draw |= {name: getattr(chain, name) for name in decays}
        kept.append({name: value.copy() for name, value in draw.items()})
    return kept, warm_up + len(kept), perf_counter() - began
