"""Chains of the published sweep, run in compiled chunks with a thread each."""

from collections.abc import Sequence

import jax
import numpy as np
from jax import Array, lax

from stcp_jax.data.distances import median_distance
from stcp_jax.data.errors import InputError
from stcp_jax.data.panel import Panel
from stcp_jax.model.parallel import map_threads
from stcp_jax.model.priors import Prior
from stcp_jax.published.conditionals import latent_mean
from stcp_jax.published.naming import named_draws
from stcp_jax.published.requirements import fixed_t0, require_published_prior
from stcp_jax.published.state import Problem, State, initial_state
from stcp_jax.published.sweep import Info, sweep

CHUNK = 25


@jax.jit
def _run_chunk(
    seed: Array, problem: Problem, state: State, adapt: Array
) -> tuple[State, tuple[State, Info]]:
    def step(state: State, key: Array) -> tuple[State, tuple[State, Info]]:
        state, info = sweep(key, problem, state, adapt)
        return state, (state._replace(fields=state.fields[:, :0]), info)

    keys = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), CHUNK)
    return lax.scan(step, state, keys)


def _stack(*leaves: Array) -> np.ndarray:
    return np.stack([np.asarray(leaf) for leaf in leaves])


class PublishedChains:
    """The published sampler behind the methods of `stcp_jax.sampler.chains.Chains`.

    `changepoints` is None to sample t0, `[t0]` to fix it, and `[]` for the model with no change.
    """

    WARM_UP_CHUNKS = 40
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
        problem = Problem.of(panel, fixed_t0(changepoints, panel.n_times), prior)
        self._panel, self._seed, self._chunks_done = panel, seed, 0
        self._n_segments = int(problem.n_segments)
        self._median_distance = median_distance(np.asarray(problem.distances))
        streams = np.random.default_rng(seed).spawn(n_chains)
        states = [initial_state(rng, panel, problem) for rng in streams]
        with jax.enable_x64():
            self._problem, self._states = jax.device_put((problem, states))

    @property
    def present(self) -> dict[str, np.ndarray]:
        """For each name, which entries of a draw are parameters of this model."""
        panel, segments = self._panel, np.ones(self._n_segments, dtype=bool)
        kept = np.asarray(self._problem.kept)[: self._n_segments, 1:]
        beta, varying = np.split(kept, [len(panel.covariates.names)], axis=1)
        apart = np.asarray(self._problem.distances).any()
        has_v = np.arange(self._n_segments) > 0
        return {
            "intercept": segments,
            "beta": beta,
            "gamma": np.repeat(varying[..., None], panel.n_sites, axis=-1),
            "omega": varying & apart,
            "cutpoint": np.ones(panel.n_levels - 2, dtype=bool),
            "phi_us": np.asarray(apart),
            "phi_ut": np.asarray(True),
            "sigma_u": np.asarray(False),
            "phi_vs": has_v & apart,
            "phi_vt": has_v,
            "sigma_v": ~segments,
            "field_sd": ~segments,
            "space_correlation": segments & apart,
            "time_correlation": segments,
        }

    def advance(self, warm_up: bool = False) -> dict[str, np.ndarray]:
        """One chunk of draws by name, each (chain, draw, ...). Discard those of the warm-up."""
        draws = self.advance_with_t0(warm_up)
        return {name: draws[name] for name in self.present}

    def advance_with_t0(self, warm_up: bool = False) -> dict[str, np.ndarray]:
        """As `advance`, and also "t0", "t0_log_conditional" and "log_likelihood"."""

        def run(chain: int) -> tuple[State, tuple[State, Info]]:
            stream = np.random.SeedSequence(self._seed, spawn_key=(chain, self._chunks_done))
            return _run_chunk(stream.generate_state(2), self._problem, self._states[chain], warm_up)

        results = map_threads(run, range(len(self._states)), threads=len(self._states))
        self._states, self._chunks_done = [state for state, _ in results], self._chunks_done + 1
        draws, info = jax.tree.map(_stack, *(record for _, record in results))
        return self._named(draws) | {
            "t0": draws.t0,
            "t0_log_conditional": info.t0_log_conditional[..., : self._panel.n_times + 1],
            "log_likelihood": info.log_likelihood,
        }

    def values(self) -> dict[str, np.ndarray]:
        """Each chain's current draw, with the fields "u" and "v" and the latent "mean"."""
        state, n_times = jax.tree.map(_stack, *self._states), self._panel.n_times
        named = self._named(jax.tree.map(lambda leaf: leaf[:, None], state))
        means = map_threads(lambda one: jax.jit(latent_mean)(self._problem, one), self._states)
        after = np.arange(n_times) >= state.t0[:, None]
        return {name: draws[:, 0] for name, draws in named.items()} | {
            "u": state.fields[:, 0, :n_times],
            "v": state.fields[:, 1, :n_times] * after[..., None],
            "mean": _stack(*means)[:, :n_times],
        }

    def snapshot(self) -> dict[str, np.ndarray]:
        """What `restore` needs to carry on with exactly the same draws."""
        leaves = jax.tree.leaves(self._states)
        arrays = {f"leaf_{i}": np.asarray(leaf) for i, leaf in enumerate(leaves)}
        return arrays | {"chunks_done": np.asarray(self._chunks_done)}

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        structure = jax.tree.structure(self._states)
        leaves = [snapshot[f"leaf_{i}"] for i in range(structure.num_leaves)]
        with jax.enable_x64():
            self._states = jax.device_put(jax.tree.unflatten(structure, leaves))
        self._chunks_done = int(snapshot["chunks_done"])

    def _named(self, draws: State) -> dict[str, np.ndarray]:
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
