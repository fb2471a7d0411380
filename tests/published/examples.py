"""One small panel for every test of the published sweep, so that it is compiled once."""

from dataclasses import replace

import numpy as np

from stcp_jax.model.priors import Prior
from stcp_jax.model.simulation import Field, Segment, simulate

PAPER = Prior.preset("paper")
T0 = 14


def small_panel(seed=0):
    """Four levels, both kinds of covariate, missing cells and uneven times.

    The sites are a few km apart, so that the paper's prior on (0, 3) suits the spatial decays.
    """
    field = Field(space_decay=0.5, time_decay=0.6)
    slopes = np.linspace(-0.3, 0.6, 5)
    return simulate(
        [Segment(T0, 1.0, [0.6], [slopes]), Segment(16, 2.0, [-0.5], [-slopes], field)],
        n_sites=5,
        shared_field=field,
        cutpoints=(0.0, 1.3, 2.8),
        missing=0.1,
        times=np.delete(np.arange(35), [3, 8, 9, 20, 27]),
        extent_km=4.0,
        seed=seed,
    )


def with_constant_start(panel):
    """The panel with both covariates constant up to T0."""

    def flattened(covariates):
        values = covariates.values.copy()
        values[:T0] = 0.5
        return replace(covariates, values=values)

    return replace(panel, covariates=flattened(panel.covariates), varying=flattened(panel.varying))


def two_varying_panel():
    """Too long to fill its padded length, with more cells of one level than a block holds."""
    slopes = np.zeros((2, 24))
    return simulate(
        [Segment(37, 3.5, [0.5, -0.5], slopes)],
        n_sites=24,
        missing=0.05,
        times=np.delete(np.arange(41), [2, 11, 12, 30]),
        extent_km=10.0,
    )
