"""Slopes in the covariates' own units. The model's are per standard deviation."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from stcp_jax.data.panel import SITE_EFFECT, Covariates, Panel
from stcp_jax.model.parameters import Arrays
from stcp_jax.posterior.effects import INTERVAL, Effect
from stcp_jax.posterior.fit_effects import summarised, usual_steps


@dataclass(frozen=True)
class Slope:
    """One covariate's slope in one segment. If it varies by site, this is the mean over sites.

    Attributes:
        covariate, segment, varying: Its name, the segment from 1, and whether it varies by site.
        per_unit, lower, upper: The latent rise for one unit of it, and its central 95% interval.
        yes_no, step: Whether it is 0 or 1, and the rise in it that `effects` are for.
        effects: Where it is yes, against no; otherwise with it `step` higher, against as it was.
    """

    covariate: str
    segment: int
    varying: bool
    per_unit: float
    lower: float
    upper: float
    yes_no: bool
    step: float
    effects: tuple[Effect, ...]
    draws: np.ndarray = field(repr=False, compare=False)  # of `per_unit`


def slope_from_draws(
    panel: Panel,
    group: Covariates,
    j: int,
    segment: int,
    per_unit: np.ndarray,
    effects: tuple[Effect, ...],
) -> Slope:
    """Of covariate `j` in one of the panel's two groups, with `segment` counted from 0."""
    lower, upper = np.quantile(per_unit, INTERVAL).tolist()
    return Slope(
        covariate=group.names[j],
        segment=segment + 1,
        varying=group is panel.varying,
        per_unit=float(per_unit.mean()),
        lower=lower,
        upper=upper,
        yes_no=bool(group.is_yes_no[j]),
        step=float(usual_steps(group)[j]),
        effects=effects,
        draws=per_unit,
    )


def slopes_of(panel: Panel, draws: Arrays, present: Arrays, shares: Arrays) -> Iterator[Slope]:
    """Those that are in the model, by covariate and then by segment."""
    mean_gamma = draws["gamma"][..., panel.levels.any(axis=0)].mean(axis=-1)
    for group, standard, kept, first in (
        (panel.covariates, draws["beta"], present["beta"], 0),
        (panel.varying, mean_gamma, present["gamma"].any(axis=-1), len(panel.covariates.names)),
    ):
        for j, k in np.argwhere(kept.T).tolist():
            if group.names[j] == SITE_EFFECT:
                continue
            per_unit = standard[..., k, j].ravel() / group.scale[j]
            effects = summarised(shares["slopes"][:, k, first + j]) if shares else ()
            yield slope_from_draws(panel, group, j, k, per_unit, effects)
