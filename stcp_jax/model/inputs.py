"""A panel and a prior as the model reads them. Each kernel lays these out in its own way."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from stcp_jax.data.distances import median_distance
from stcp_jax.data.panel import Panel
from stcp_jax.model.design import segment_designs, time_gaps
from stcp_jax.model.log_priors import LogPriors
from stcp_jax.model.priors import Prior


class Inputs(NamedTuple):
    """A covariate is 0 throughout a segment in which it is constant."""

    levels: np.ndarray  # (time, site); 0 is missing
    fixed: np.ndarray  # (time, site, 1 + covariate): the intercept's is first
    varying: np.ndarray  # (time, site, covariate)
    gaps: np.ndarray  # (time,): since the point before, and infinite for the first
    distances: np.ndarray  # (site, site)
    typical_distance: float  # their median
    priors: LogPriors
    kappa: np.ndarray  # the prior variance of each coefficient

    @classmethod
    def of(cls, panel: Panel, prior: Prior, changepoints: Sequence[int] = ()) -> Self:
        designs, distances = segment_designs(panel, changepoints), panel.distances()
        typical_distance = median_distance(distances)
        return cls(
            panel.levels.astype(np.int32),
            np.concatenate([design.fixed for design in designs]),
            np.concatenate([design.varying for design in designs]),
            time_gaps(panel.times),
            distances,
            typical_distance,
            LogPriors.of(prior, typical_distance),
            np.asarray(prior.coefficient_variance(panel)),
        )


def pad_time(values: np.ndarray, length: int, filler: float = 0) -> np.ndarray:
    """(time, ...) values extended to `length`, so that spans share a compilation."""
    extra = [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, extra, constant_values=filler)
