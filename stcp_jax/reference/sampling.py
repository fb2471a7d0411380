"""Runs the reference chains and names their draws as the compiled samplers do."""

from collections.abc import Sequence

import numpy as np

from stcp_jax.data.distances import median_distance
from stcp_jax.data.errors import InputError
from stcp_jax.data.panel import Panel
from stcp_jax.model.priors import Prior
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

    `changepoints` is None to sample t0, `[t0]` to fix it, and `[]` for the model with no change.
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
    stacked = {
        name: np.reshape(record, (n_chains, draws, *record[0].shape))
        for name, record in records.items()
    }
    return _named(stacked, panel, chain.n_segments)


def _named(raw: dict[str, np.ndarray], panel: Panel, n_segments: int) -> dict[str, np.ndarray]:
    theta, n_fixed = raw["theta"][:, :, :n_segments], 1 + len(panel.covariates.names)
    space, time = raw["space_decay"], raw["time_decay"]
    has_v = np.broadcast_to(np.arange(n_segments, dtype=float), theta.shape[:3])

    def mixed(correlations: np.ndarray) -> np.ndarray:
        return (correlations[..., :1] + has_v * correlations[..., 1:]) / (1 + has_v)

    return {
        "intercept": theta[..., 0],
        "beta": theta[..., 1:n_fixed],
        "gamma": theta[..., n_fixed:].reshape(
            *has_v.shape, len(panel.varying.names), panel.n_sites
        ),
        "omega": raw["omega"][:, :, :n_segments],
        "cutpoint": raw["delta"][..., 2:-1],
        "phi_us": space[..., 0],
        "phi_ut": time[..., 0],
        "sigma_u": np.ones(theta.shape[:2]),
        "phi_vs": np.repeat(space[..., 1:], n_segments, axis=-1),
        "phi_vt": np.repeat(time[..., 1:], n_segments, axis=-1),
        "sigma_v": has_v.copy(),
        "field_sd": np.sqrt(1 + has_v),
        "space_correlation": mixed(np.exp(-space * median_distance(panel.distances()))),
        "time_correlation": mixed(np.exp(-time)),
        "t0": raw["t0"],
        "log_likelihood": raw["log_likelihood"],
    }
