"""A small panel with its factors, and its covariance written out in full."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np

from stcp_jax.ep.factors import Factors
from stcp_jax.model.priors import Prior
from stcp_jax.model.simulation import Segment, simulate
from stcp_jax.terms.fields import Fields

WEEKS = [0, 1, 2, 3, 5, 6, 7, 8, 9, 13, 14, 15, 16, 17]
N_SITES = 8


@cache
def small_fields():
    """Uneven times, missing cells and both kinds of covariate, at a random ψ and factors."""
    segment = Segment(len(WEEKS), slopes=[0.5], varying_slopes=[[0.3] * N_SITES])
    panel = simulate([segment], n_sites=N_SITES, times=WEEKS, missing=0.1, seed=1)
    with jax.enable_x64():
        fields = Fields.unfitted(panel, Prior())
    rng, shape = np.random.default_rng(2), fields.mode.factors.precision.shape
    precision = rng.uniform(0.05, 1, shape)
    precision[: len(WEEKS)][panel.levels == 0] = 1e-7
    factors = Factors(precision, precision * rng.normal(1, 2, shape))
    free = rng.normal(0, 0.4, len(fields.mode.free))
    return replace(fields, mode=fields.mode._replace(free=free, factors=factors))


def covariance(fields, with_common):
    """Of the factors' observations, given the regression. Cells go by time, then site."""
    panel, logs = fields.panel, fields.logs
    lags, distances = np.abs(panel.times[:, None] - panel.times), panel.distances()
    centring = np.eye(panel.n_sites) - 1 / panel.n_sites
    total = np.diag(1 / fields.mode.factors.precision[: panel.n_times].ravel())
    for (space, time, sd), common in zip(
        np.exp([logs.shared, logs.own[0]]), fields.mode.free, strict=False
    ):
        by_site = sd**2 * centring @ np.exp(-space * distances) @ centring
        total += np.kron(np.exp(-time * lags), by_site + with_common * np.exp(4 * common))
    x = fields.loadings[:, 0].ravel()
    slopes = 64 * np.exp(-np.exp(logs.slope_decays[0, 0]) * distances)
    return total + np.outer(x, x) * np.kron(np.ones_like(lags), slopes)
