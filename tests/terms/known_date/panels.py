"""Panels with a known effect, under site effects, a season and a common random walk."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

import stcp_jax as stcp
from stcp_jax.data.treatment import Treatment
from stcp_jax.model.simulation import draw_field

N_SITES, N_TIMES, N_TREATED, DATE = 20, 40, 8, 24
CUTPOINTS, LEVEL = np.array([0.0, 1.5, 3.0]), 3  # the effect is judged at this level or above
REGIONAL, LOCAL = stcp.Field(0.8, 1 / 200, 0.15), stcp.Field(0.5, 1 / 20, 0.3)


class Case(NamedTuple):
    sites: str  # "scattered", "block" or "all"
    staggered: bool
    size: float  # on the latent scale, where a bin is 1.5 wide
    drift: float = 0.0  # of the treated sites over the whole panel, which is no effect


class Planted(NamedTuple):
    panel: stcp.Panel
    treatment: Treatment
    by_cell: np.ndarray  # (time, site): the effect on the chance of `LEVEL` or above

    def truth(self, end: int = N_TIMES) -> float:
        """Over the treated cells of the first `end` time points."""
        return float(self.by_cell[:end][self.treatment.after[:end]].mean())


def planted(case: Case, seed: list[int]) -> Planted:
    rng = np.random.default_rng(seed)
    panel = stcp.simulate([stcp.Segment(N_TIMES)], n_sites=N_SITES, seed=rng.integers(2**31))
    months = np.datetime64("2015-01") + np.arange(N_TIMES)
    panel = replace(panel, step_unit="month", time_labels=tuple(f"{m}-01" for m in months))
    order = (
        np.argsort(panel.coordinates[:, 1]) if case.sites == "block" else rng.permutation(N_SITES)
    )
    treated = order if case.sites == "all" else order[:N_TREATED]
    starts = np.full(N_SITES, N_TIMES)
    starts[treated] = DATE + case.staggered * rng.integers(-10, 9, len(treated))
    treatment, times = Treatment(starts, N_TIMES), panel.times

    season = 0.6 * np.sin(2 * np.pi * (times / 12 + rng.random()))
    walk = np.cumsum(rng.normal(0, 0.15, N_TIMES))
    mean = 1.3 + (season + walk - walk.mean())[:, None] + rng.normal(0, 0.8, N_SITES)
    mean += sum(draw_field(rng, field, panel.distances(), times) for field in (REGIONAL, LOCAL))
    mean += case.drift * np.outer(times / N_TIMES - 0.5, treatment.treated)
    added = case.size * treatment.after
    levels = 1 + np.searchsorted(CUTPOINTS, rng.normal(mean + added))
    above = mean - CUTPOINTS[LEVEL - 2]
    return Planted(replace(panel, levels=levels), treatment, ndtr(above + added) - ndtr(above))
