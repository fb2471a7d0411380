"""The panel of `stcp find --example`."""

from dataclasses import replace

import numpy as np

from stcp_jax.data.neighbours import nearest, positions
from stcp_jax.data.panel import Panel
from stcp_jax.model.simulation import Field, Segment, draw_field, simulate

PLANTED = (
    "Planted: a yearly season, a spike down at 2018-03-01, a rise over 9 months that is half made "
    "after 2019-06-01, and a fall of 7 sites in the north after 2021-06-01."
)
_N_TIMES, _N_SITES, _N_FALLING = 72, 30, 7
_SPIKE, _RISE, _RISE_STEPS, _FALL = 14, 30, 9, 54


def example_panel(seed: int = 0) -> Panel:
    """Six years of months, with four levels and what `PLANTED` says."""
    panel = simulate([Segment(_N_TIMES)], n_sites=_N_SITES, seed=seed)
    t, points = panel.times[:, None], positions(panel)
    north = nearest(points, points[[panel.coordinates[:, 0].argmax()]], _N_FALLING)[0]
    latent = 0.5 + 0.9 * np.cos(2 * np.pi * t / 12) - 3.0 * (t == _SPIKE)
    latent = latent + 2.5 * np.clip((t - _RISE + 0.5) / _RISE_STEPS + 0.5, 0, 1)
    latent = latent - 3.0 * (t >= _FALL) * np.isin(range(_N_SITES), north)
    rng = np.random.default_rng([seed, 1])
    latent += draw_field(rng, Field(sd=0.7, space_decay=0.02), panel.distances(), panel.times)
    months = np.datetime64("2017-01") + np.arange(_N_TIMES)
    return replace(
        panel,
        levels=1 + np.searchsorted([0.0, 1.5, 3.0], latent + rng.standard_normal(latent.shape)),
        time_labels=tuple(map(str, months.astype("datetime64[D]"))),
        step_unit="month",
    )
