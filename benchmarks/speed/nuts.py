"""NumPyro's NUTS with its default settings, run for a given time with a thread a chain."""

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import NUTS
from numpyro.infer.util import constrain_fn, potential_energy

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
from benchmarks.speed.numpyro_model import paper_model
from stcp_jax.data.panel import Panel
from stcp_jax.runtime.parallel import map_threads
from stcp_jax.sampler.naming import presence

_KEPT = ("fixed", "cutpoint", "space_decay", "time_decay", "omega")
_WARM_UP = 1000  # NumPyro's usual schedule, which is cut short once half of the time has gone
_SETTLING = 20  # draws after which the averaged step size can be used


def nuts(panel: Panel, t0: int, seconds: float) -> Record:
    began, model = perf_counter(), paper_model(panel, t0)
    kernel = NUTS(potential_fn=partial(potential_energy, model, (), {}))

    @jax.jit
    def start(key: jax.Array, given: Named) -> Any:
        position_key, key = jax.random.split(key)
        return kernel.init(key, _WARM_UP, _position(model, position_key, given), (), {})

    def transition(state: Any) -> tuple[Any, Named]:
        state = kernel.sample(state, (), {})
        values = constrain_fn(model, (), {}, state.z, return_deterministic=True)
        return state, {name: values[name] for name in _KEPT}

    with jax.enable_x64():
        states = [start(jax.random.key(seed), _given(seed, panel)) for seed in range(N_CHAINS)]
        step = jax.jit(transition).lower(states[0]).compile()
    compiled = perf_counter()
    runs = map_threads(partial(_chain, step, compiled, seconds), states, threads=N_CHAINS)
    elapsed = perf_counter() - compiled
    warm_ups, chains = zip(*runs, strict=True)
    kept = [draw for chain in chains for draw in chain]
    return {
        "compile_seconds": compiled - began,
        "seconds": elapsed,
        "iterations": sum(warm_ups) + len(kept),
        "draws": len(kept),
        "parameters": summarise(peer_draws(chains, panel), presence(panel, [t0], PAPER), panel),
        "note": (
            f"NUTS had time for {min(warm_ups)} to {max(warm_ups)} of its {_WARM_UP} warm-up draws "
            "a chain; it first adapts its mass matrix after 100. It then took "
            f"{np.mean([draw['gradients'] for draw in kept]):.0f} gradients a draw, and "
            f"{sum(draw['diverged'] for draw in kept)} of {len(kept)} draws diverged."
        ),
    }


def _given(seed: int, panel: Panel) -> Named:
    rng = np.random.default_rng(seed)
    return start_decays(rng, panel) | {"gap": rng.uniform(1, 2.5, panel.n_levels - 2)}


def _position(model: Callable, key: jax.Array, given: Named) -> dict[str, jax.Array]:
    """The `given` values, unconstrained, and every normal a tenth of a draw from its prior."""
    sites = handlers.trace(handlers.seed(model, key)).get_trace()
    return {
        name: biject_to(site["fn"].support).inv(given.get(name, site["value"] / 10))
        for name, site in sites.items()
        if site["type"] == "sample" and not site["is_observed"]
    }


def _chain(step: Callable, began: float, seconds: float, state: Any) -> tuple[int, list[Named]]:
    while (warm_up := int(state.i)) < _WARM_UP:
        _, log_step_size, _, averaged_over, _ = state.adapt_state.ss_state
        if perf_counter() - began > seconds / 2 and int(averaged_over) >= _SETTLING:
            # What NumPyro does at the end of its schedule.
            adapted = state.adapt_state._replace(step_size=jnp.exp(log_step_size))
            state = state._replace(i=jnp.full_like(state.i, _WARM_UP), adapt_state=adapted)
            break
        state, _ = step(state)
    kept: list[Named] = []
    while len(kept) < LEAST_DRAWS or perf_counter() - began < seconds:
        state, draw = step(state)
        draw |= {"gradients": state.num_steps, "diverged": state.diverging}
        kept.append(jax.tree.map(np.array, draw))
    return warm_up, kept
