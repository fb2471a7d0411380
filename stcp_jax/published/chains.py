"""Chains of the published sweep, advanced a compiled chunk at a time."""

from collections.abc import Sequence

import jax
import numpy as np
from jax import Array, lax

from stcp_jax.data.distances import median_distance
from stcp_jax.data.panel import Panel
from stcp_jax.errors import InputError
from stcp_jax.model.parameters import OWN, SHARED
from stcp_jax.model.priors import Prior
from stcp_jax.published.conditionals import latent_mean
from stcp_jax.published.naming import named_draws
from stcp_jax.published.requirements import fixed_t0, require_published_prior
from stcp_jax.published.state import Problem, State, initial_state
from stcp_jax.published.sweep import Info, sweep
from stcp_jax.runtime.compiling import jit
from stcp_jax.sampler.interface import CHUNK, ChainSet
from stcp_jax.sampler.naming import Named, presence
from stcp_jax.sampler.placement import place

Chain = tuple[Array, State]  # raw key data, and the current draw

_latent_means = jit(jax.vmap(latent_mean, in_axes=(None, 0)))


def run_chunk(common: tuple[Problem, Array], chain: Chain) -> tuple[Chain, tuple[State, Info]]:
    """CHUNK sweeps of one chain, and the record of each without its fields."""
    (problem, adapt), (seed, state) = common, chain

    def step(state: State, key: Array) -> tuple[State, tuple[State, Info]]:
        state, info = sweep(key, problem, state, adapt)
        return state, (state._replace(fields=state.fields[:, :0]), info)

    keys = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), CHUNK + 1)
    state, record = lax.scan(step, state, keys[1:])
    return (jax.random.key_data(keys[0]), state), record


class PublishedChains(ChainSet):
    """Chains of the published sweep.

    `changepoints` is None to sample t0, `[t0]` to fix it, and `[]` for the model with no change.
    """

    warm_up_chunks = 40
    failed_slices = 0  # here a slice that fails gives NaN
    approximation = None

    def __init__(
        self,
        panel: Panel,
        changepoints: Sequence[int] | None,
        prior: Prior,
        *,
        seed: int = 0,
        n_chains: int = 3,
        dtype: str = "float64",
    ) -> None:
        require_published_prior(prior)
        if dtype != "float64":
            raise InputError(f"The published method runs in float64 only, not {dtype}.")
        t0 = fixed_t0(changepoints, panel.n_times)
        problem = Problem.of(panel, t0, prior)
        self._n_times, self._n_segments = panel.n_times, int(problem.n_segments)
        self._median_distance = median_distance(np.asarray(problem.distances))
        self.present = presence(panel, changepoints or [], prior)
        if t0 is None:  # either segment may cover the whole panel, and the second has V
            self.present = {
                name: np.repeat(mask, 2, axis=0) if name != "cutpoint" and mask.ndim else mask
                for name, mask in self.present.items()
            }
            self.present[OWN.time_decay][1] = True
            self.present[OWN.space_decay][1] = self.present[SHARED.space_decay]

        self._placement = place(n_chains, x64=True)
        self._problem = self._placement.replicate(problem)
        starts = [
            (rng.integers(2**32, size=2, dtype=np.uint32), initial_state(rng, panel, problem))
            for rng in np.random.default_rng(seed).spawn(n_chains)
        ]
        self._chains = jax.tree.map(lambda *leaves: np.stack(leaves), *starts)

    def advance(self, warm_up: bool = False) -> Named:
        draws = self.advance_with_t0(warm_up)
        return {name: draws[name] for name in self.present}

    def advance_with_t0(self, warm_up: bool = False) -> Named:
        """As `advance`, and also "t0", "t0_log_conditional" and "log_likelihood"."""
        placement, common = self._placement, (self._problem, np.asarray(warm_up))
        done = placement.run(run_chunk, common, placement.scatter(self._chains))
        self._chains, (draws, info) = placement.gather(done, lambda chain: chain)
        return self._named(draws) | {
            "t0": draws.t0,
            "t0_log_conditional": info.t0_log_conditional[..., : self._n_times + 1],
            "log_likelihood": info.log_likelihood,
        }

    def values(self) -> Named:
        state, n_times = self._chains[1], self._n_times
        named = self._named(jax.tree.map(lambda leaf: leaf[:, None], state))
        with jax.enable_x64():
            means = np.asarray(_latent_means(self._problem, state))
        after = np.arange(n_times) >= state.t0[:, None]
        return {name: draws[:, 0] for name, draws in named.items()} | {
            "u": state.fields[:, 0, :n_times],
            "v": state.fields[:, 1, :n_times] * after[..., None],
            "mean": means[:, :n_times],
        }

    def snapshot(self) -> Named:
        return {f"leaf{i}": leaf for i, leaf in enumerate(jax.tree.leaves(self._chains))}

    def restore(self, snapshot: Named) -> None:
        leaves = [snapshot[name] for name in self.snapshot()]
        self._chains = jax.tree.unflatten(jax.tree.structure(self._chains), leaves)

    def _named(self, draws: State) -> Named:
        return named_draws(
            self._n_segments,
            self._median_distance,
            fixed=np.asarray(draws.fixed),
            varying=np.asarray(draws.varying),
            cutpoints=np.asarray(draws.sliced.cutpoints),
            slope_decay=np.exp(draws.sliced.slope_decay),
            space_decay=np.exp(draws.sliced.space_decay),
            time_decay=np.exp(draws.sliced.time_decay),
        )
