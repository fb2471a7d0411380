"""What changed at a changepoint: each quantity before and after it, from the joint draws."""

import numpy as np
import pandas as pd

from stcp_jax.data.panel import SITE_EFFECT
from stcp_jax.model.covariance import exponential
from stcp_jax.model.parameters import OWN, SHARED
from stcp_jax.posterior.fit_effects import usual_steps
from stcp_jax.results.fit import Fit

RANGE_IN_SPACE, RANGE_IN_TIME = "Reach in space", "Reach in time"


def field_draws(fit: Fit, segment: int, axis: str) -> tuple[np.ndarray, np.ndarray]:
    """The variances and the decays in "s"pace or "t"ime of U and V, each (2, draw)."""
    fields = SHARED.of(fit.draws), OWN.of(fit.draws, np.s_[..., segment])
    rows = [(f.sd, f.space_decay if axis == "s" else f.time_decay) for f in fields]
    sds, decays = np.array(rows, float).reshape(2, 2, -1).swapaxes(0, 1)
    return sds**2, np.where(sds > 0, decays, decays[0])


def half_range(variances: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """The distance or lag at which the correlation of a sum of exponential fields is one half."""
    near, far = np.log(2) / decays.max(axis=0), np.log(2) / decays.min(axis=0)
    for _ in range(40):
        middle = np.sqrt(near * far)
        above = (variances * (exponential(middle, decays) - 0.5)).sum(axis=0) > 0
        near, far = np.where(above, middle, near), np.where(above, far, middle)
    return middle


def segment_quantities(fit: Fit, segment: int) -> dict[str, np.ndarray | None]:
    """Draws of what describes a segment, counted from 0. None marks a left-out covariate.

    The baseline is that of a cell with every yes/no covariate at no, and the others at their mean.
    """
    panel, baseline = fit.panel, fit.draws["intercept"][:, :, segment].ravel()
    own = {slope.covariate: slope.draws for slope in fit.slopes if slope.segment == segment + 1}
    slopes: dict[str, np.ndarray | None] = {}
    for group, title in ((panel.covariates, "Effect"), (panel.varying, "Mean effect")):
        rows = zip(group.names, usual_steps(group), group.is_yes_no, strict=True)
        for j, (name, step, is_yes_no) in enumerate(rows):
            if name == SITE_EFFECT:
                # The data tell only the sum of the intercept and the mean site effect.
                by_site = fit.draws["gamma"][:, :, segment, j, panel.levels.any(axis=0)]
                baseline = baseline + by_site.mean(axis=-1).ravel()
                continue
            per_unit = own.get(name)
            label = f"{title} of {name}" + f" per {step:,.12g}" * bool(step != 1)
            slopes[label] = None if per_unit is None else step * per_unit
            if is_yes_no and per_unit is not None:
                baseline = baseline - group.centre[j] * per_unit
    variances, time_decays = field_draws(fit, segment, "t")
    quantities = {"Baseline": baseline, **slopes, "Size of swings": np.sqrt(variances.sum(axis=0))}
    if fit.present[SHARED.space_decay] and panel.has_places:
        quantities[RANGE_IN_SPACE] = half_range(*field_draws(fit, segment, "s"))
    return quantities | {RANGE_IN_TIME: half_range(variances, time_decays)}


def interval(draws: np.ndarray | None) -> tuple[float, float, float]:
    """The median and the ends of the central 95% interval. Ranges are too skewed for a mean."""
    return (np.nan,) * 3 if draws is None else tuple(np.quantile(draws, [0.5, 0.025, 0.975]))


def differences(fit: Fit, change: int) -> pd.DataFrame:
    """A row for each quantity at the changepoint `change`, counted from 0."""
    old, new = segment_quantities(fit, change), segment_quantities(fit, change + 1)
    rows = {}
    for name, before in old.items():
        after = new[name]
        difference = None if before is None or after is None else after - before
        rows[name] = (interval(before)[0], interval(after)[0], *interval(difference))
    columns = ["before", "after", "difference", "lower", "upper"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return table.assign(clear=(table["lower"] > 0) | (table["upper"] < 0))
