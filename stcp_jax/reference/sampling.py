"""Runs the reference chains and names their draws as the compiled samplers do."""

from collections.abc import Sequence

import numpy as np

from stcp_jax.data.distances import median_distance
from stcp_jax.data.panel import Panel
from stcp_jax.errors import InputError
from stcp_jax.model.priors import Prior
from stcp_jax.published.naming import named_draws
from stcp_jax.published.requirements import fixed_t0, require_published_prior
from stcp_jax.reference.chain import Chain

_RECORDED = ("theta", "omega", "delta", "space_decay", "time_decay", "t0", "log_likelihood")


def sample(
    panel: Panel,
    *,
    changepoints: Sequence[int] | None = None,
    prior: str | Prior = "paper",
    seed: int = 0,
    n_chains: int = 3,
    warm_up: int = 500,
    draws: int = 1000,
) -> dict[str, np.ndarray]:
    """Draws of the published sweep by name, each shaped (chain, draw, ...).

    Args:
        panel: The data.
        changepoints: None to sample t0, `[t0]` to fix it, and `[]` for the model with no change.
        prior: "paper", or a `Prior` that differs from it only in κ and the upper bounds.
        seed: The same seed gives the same draws.
        n_chains, warm_up, draws: How many chains, and the sweeps that each discards and keeps.
    """
    prior = Prior.preset(prior)
    require_published_prior(prior)
    t0 = fixed_t0(changepoints, panel.n_times)
    if n_chains < 1 or draws < 1 or warm_up < 0:
        raise InputError("Sampling needs a chain, a draw, and a warm-up that is not negative.")
    records: dict[str, list[np.ndarray]] = {name: [] for name in _RECORDED}
    for rng in np.random.default_rng(seed).spawn(n_chains):
        chain = Chain(panel, t0, prior, rng)
        for _ in range(warm_up):
            chain.sweep(adapt=True)
        for _ in range(draws):
            chain.sweep()
            for name, record in records.items():
                record.append(np.array(getattr(chain, name)))
    raw = {
        name: np.reshape(record, (n_chains, draws, *record[0].shape))
        for name, record in records.items()
    }
    fixed, varying = np.split(raw["theta"], [chain.n_fixed], axis=-1)
    named = named_draws(
        chain.n_segments,
        median_distance(chain.distances),
        fixed=fixed,
        varying=varying.reshape(*raw["omega"].shape, panel.n_sites),
        cutpoints=raw["delta"][..., 2:-1],
        slope_decay=raw["omega"],
        space_decay=raw["space_decay"],
        time_decay=raw["time_decay"],
    )
    return named | {"t0": raw["t0"], "log_likelihood": raw["log_likelihood"]}
