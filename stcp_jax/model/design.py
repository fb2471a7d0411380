"""The covariates that enter a stretch of time."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from stcp_jax.data.panel import Covariates, Panel


class Design(NamedTuple):
    """Covariates by (time, site, covariate), with 0 for any that is absent or left out."""

    fixed: np.ndarray  # the first is the intercept's
    varying: np.ndarray
    fixed_kept: np.ndarray  # of the covariates alone, without the intercept
    varying_kept: np.ndarray
    left_out: tuple[str, ...]

    @classmethod
    def of(cls, panel: Panel) -> Self:
        """Leaves out each covariate that is constant over the panel's observed cells."""
        observed = panel.levels > 0
        left_out: list[str] = []

        def used(covariates: Covariates) -> tuple[np.ndarray, np.ndarray]:
            kept = covariates.informative(observed)
            left_out.extend(n for n, keep in zip(covariates.names, kept, strict=True) if not keep)
            return np.nan_to_num(covariates.values) * kept, kept

        fixed, fixed_kept = used(panel.covariates)
        varying, varying_kept = used(panel.varying)
        fixed = np.concatenate([np.ones((*observed.shape, 1)), fixed], axis=-1)
        return cls(fixed, varying, fixed_kept, varying_kept, tuple(left_out))


def segment_designs(panel: Panel, changepoints: Sequence[int]) -> list[Design]:
    bounds = [0, *changepoints, panel.n_times]
    return [Design.of(panel.span(start + 1, end)) for start, end in pairwise(bounds)]


def time_gaps(times: np.ndarray) -> np.ndarray:
    """The time since the point before, which is infinite for the first."""
    return np.diff(np.asarray(times, dtype=float), prepend=-np.inf)
