"""What a timed run of any sampler is reduced to."""

from collections.abc import Sequence

import numpy as np

from benchmarks.journal import Record
from benchmarks.scalars import Named, columns
from stcp_jax.data.distances import median_distance
from stcp_jax.data.panel import Panel
from stcp_jax.model.priors import Prior
from stcp_jax.model.summaries import field_summaries
from stcp_jax.posterior.diagnostics import ess_bulk, rhat
from stcp_jax.sampler.naming import presence

PAPER = Prior.preset("paper")


def summarise(draws: Named, present: Named, panel: Panel) -> dict[str, Record]:
    """Each scalar's mean, sd, bulk ESS and R-hat, without the slopes of single sites."""
    names, values = columns({k: v for k, v in draws.items() if k != "gamma"}, present, panel)
    figures = {"mean": values.mean(axis=(0, 1)), "sd": values.std(axis=(0, 1))}
    figures |= {"ess": ess_bulk(values), "rhat": rhat(values)}
    return {
        name: {figure: float(column[i]) for figure, column in figures.items()}
        for i, name in enumerate(names)
    }


def start_decays(rng: np.random.Generator, panel: Panel) -> Named:
    """Decays for a peer, scattered as the blocked sampler scatters its own."""
    spatial = 1 / median_distance(panel.distances())
    centres = {
        "space_decay": (spatial, 1.5, 2),
        "time_decay": (0.2, 1.0, 2),
        "omega": (spatial, 1.5, (2, len(panel.varying.names))),
    }
    return {
        name: np.minimum(centre * np.exp(spread * rng.uniform(-1, 1, shape)), 2.7)
        for name, (centre, spread, shape) in centres.items()
    }


def summarise_peer(chain: Sequence[Named], panel: Panel, t0: int) -> dict[str, Record]:
    """`summarise` for the paper's model at one change, under the blocked sampler's names.

    Each draw has the entries of `start_decays`, "fixed" and "cutpoint".
    """
    raw = {name: np.array([[draw[name] for draw in chain]]) for name in chain[0]}
    ones = np.ones_like(raw["space_decay"])
    named = {
        "intercept": raw["fixed"][..., 0],
        "beta": raw["fixed"][..., 1:],
        "cutpoint": raw["cutpoint"],
        "omega": raw["omega"],
        "phi_us": raw["space_decay"][..., 0],
        "phi_ut": raw["time_decay"][..., 0],
        "sigma_u": ones[..., 0],
        "phi_vs": ones * raw["space_decay"][..., 1:],
        "phi_vt": ones * raw["time_decay"][..., 1:],
        "sigma_v": ones * [0, 1],
    }
    named |= field_summaries(named, median_distance(panel.distances()))
    return summarise(named, presence(panel, [t0], PAPER), panel)
