"""Three chains of the sampler over terms, advanced together a chunk at a time."""

import jax
import numpy as np
from jax import Array

from stcp_jax.ep.batches import on_accelerator
from stcp_jax.runtime.compiling import jit
from stcp_jax.runtime.executables import kept_jit
from stcp_jax.runtime.parallel import map_threads
from stcp_jax.terms.sampler import EMPTY, Draw, Problem, State, advance

N_CHAINS, CHUNK = 3, 125


def _chunk(seed: Array, state: State, problem: Problem) -> tuple[State, Draw]:
    return advance(jax.random.wrap_key_data(seed, impl="threefry2x32"), state, problem, CHUNK)


_one_chain, _all_chains = kept_jit(_chunk), jit(jax.vmap(_chunk, (0, 0, None)))


def spread_starts(problem: Problem, rng: np.random.Generator) -> State:
    """(chain, ...): with no terms, and from the least noise to the most."""
    slots = (N_CHAINS, len(problem.log_count) - 1)
    n_forms, n_variances = problem.log_noise.shape
    return State(
        np.full(slots, EMPTY),
        np.zeros(slots, int),
        np.linspace(0, n_forms // 2, N_CHAINS).astype(int),
        np.linspace(0, n_variances - 1, N_CHAINS).astype(int),
        rng.integers(problem.n_options, size=(N_CHAINS, len(problem.n_options))),
    )


def compile_chains(problem: Problem) -> None:
    """For problems of these shapes, so that it can be done beside other work."""
    seeds = np.zeros((N_CHAINS, 2), np.uint32)
    states = spread_starts(problem, np.random.default_rng(0))
    if on_accelerator():
        _all_chains.compile(seeds, states, problem)
    else:
        _one_chain.compile(*jax.tree.map(lambda x: x[0], (seeds, states)), problem)


def run_chunks(
    problem: Problem, states: State, rng: np.random.Generator, n_chunks: int
) -> tuple[State, Draw]:
    """The chains' last states, and their (chain, step, ...) draws."""
    seeds = rng.integers(2**32, size=(n_chunks, N_CHAINS, 2), dtype=np.uint32)

    def run(kernel: jit, seeds: np.ndarray, state: State) -> tuple[State, Draw]:
        parts = []
        for seed in seeds:
            state, draws = jax.device_get(kernel(seed, state, problem))
            parts.append(draws)
        return state, jax.tree.map(lambda *x: np.concatenate(x, axis=seeds.ndim - 2), *parts)

    if on_accelerator():
        return run(_all_chains, seeds, states)

    def one(chain: int) -> tuple[State, Draw]:
        return run(_one_chain, seeds[:, chain], jax.tree.map(lambda x: x[chain], states))

    return jax.tree.map(
        lambda *x: np.stack(x), *map_threads(one, range(N_CHAINS), threads=N_CHAINS)
    )
