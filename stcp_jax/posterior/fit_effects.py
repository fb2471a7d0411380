"""The effects of a fit's changes and slopes on the shares of reports, from draws with fields.

Without a change, the segment before it would have gone on: its coefficients would hold, and its
field V would run on from its last value. U is the same either way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from stcp_jax.data.covariates import built_in
from stcp_jax.data.distances import distance_matrix
from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.model.covariance import exponential
from stcp_jax.model.parameters import OWN, Arrays
from stcp_jax.model.simulation import draw_field
from stcp_jax.posterior.effects import INTERVAL, Effect, effects_between, shares_at_or_above

_MOST_ANCHORS = 100  # sites at which V is run on; the others follow their nearest
_MOST_SLOPE_CELLS = 2000
_LEAST_DRAWS, _ENOUGH_FOR_QUANTILES, _SMOOTH_DRAWS = 3, 200, 20_000


def usual_steps(covariates: Covariates) -> np.ndarray:
    """The rise by which each slope is told: no to yes, or the power of ten nearest to one sd."""
    return np.where(covariates.is_yes_no, 1.0, 10.0 ** np.round(np.log10(covariates.scale)))


class ShareDraws:
    """Gathers, for each draw, the shares at each level or above with a term and without it.

    A snapshot has "changes", as (draw, change, 2, level − 1), and "slopes", as (draw, segment,
    covariate, 2, level − 1) with the fixed covariates first. NaN stands where there is no cell.
    """

    def __init__(self, panel: Panel, changepoints: Sequence[int], seed: int = 0) -> None:
        self._panel, self._seed, self._seen = panel, seed, panel.levels > 0
        self._segments = [slice(*ends) for ends in pairwise([0, *changepoints, panel.n_times])]
        self._rows: dict[str, list[np.ndarray]] = {"changes": [], "slopes": []}
        rng = np.random.default_rng(seed)
        anchors = panel.select(np.sort(rng.permutation(panel.n_sites)[:_MOST_ANCHORS]))
        self._apart = anchors.distances()
        to_anchors = distance_matrix(panel.coordinates, anchors.coordinates, panel.projected)
        self._nearest = to_anchors.argmin(axis=1)
        self._rises = [self._slope_rises(part, rng) for part in self._segments]

    def snapshot(self) -> Arrays:
        return {name: np.array(rows) for name, rows in self._rows.items()}

    def restore(self, snapshot: Arrays) -> None:
        self._rows |= {name: list(rows) for name, rows in snapshot.items()}

    def update(self, values: Arrays) -> None:
        """Take in draws along the first axis, named as `Chains.values` names them."""
        for index in range(len(values["mean"])):
            draw = {name: value[index] for name, value in values.items()}
            rng = np.random.default_rng([self._seed, 2, len(self._rows["changes"])])
            changes = [self._change(draw, k, rng) for k in range(len(self._segments) - 1)]
            slopes = [self._slopes(draw, k) for k in range(len(self._segments))]
            self._rows["changes"].append(np.reshape(changes, (-1, 2, self._panel.n_levels - 1)))
            self._rows["slopes"].append(np.array(slopes))

    def _shares(self, draw: Mapping[str, Any], *means: np.ndarray) -> np.ndarray:
        if not means[0].size:
            return np.full((2, self._panel.n_levels - 1), np.nan)
        return shares_at_or_above(np.array(means), np.tile([0.0, *draw["cutpoint"]], (2, 1)))

    def _change(self, draw: Mapping[str, Any], old: int, rng: np.random.Generator) -> np.ndarray:
        panel, part = self._panel, self._segments[old + 1]
        without = draw["intercept"][old] + panel.covariates.values[part] @ draw["beta"][old]
        without += (panel.varying.values[part] * draw["gamma"][old].T).sum(axis=-1)
        field = OWN.of(draw, old)
        times = panel.times[part.start - 1 : part.stop]
        fresh = draw_field(rng, field, self._apart, times)[:, self._nearest]
        kept = exponential(times[1:, None] - times[0], field.time_decay)
        without += draw["u"][part] + fresh[1:] + kept * (draw["v"][part.start - 1] - fresh[0])
        return self._shares(draw, draw["mean"][part][self._seen[part]], without[self._seen[part]])

    def _slope_rises(self, part: slice, rng: np.random.Generator) -> list[tuple]:
        """For each covariate: its cells, and how far it is moved with the term and without it."""
        panel, rises = self._panel, []
        for group in (panel.covariates, panel.varying):
            steps, raw = usual_steps(group) / group.scale, group.raw[part]
            for j, is_yes_no in enumerate(group.is_yes_no):
                concerned = self._seen[part] & (built_in(group.names[j], panel.times) is None)
                cells = np.argwhere(concerned & (raw[..., j] > 0.5) if is_yes_no else concerned)
                times, sites = rng.permutation(cells)[:_MOST_SLOPE_CELLS].T
                moves = (0.0, -steps[j]) if is_yes_no else (steps[j], 0.0)
                rises.append((part.start + times, sites, moves))
        return rises

    def _slopes(self, draw: Mapping[str, Any], segment: int) -> np.ndarray:
        fixed = np.outer(draw["beta"][segment], np.ones(self._panel.n_sites))
        by_site = np.vstack([fixed, draw["gamma"][segment]])
        shares = [
            self._shares(draw, *(draw["mean"][times, sites] + x * slopes[sites] for x in moves))
            for slopes, (times, sites, moves) in zip(by_site, self._rises[segment], strict=True)
        ]
        return np.reshape(shares, (-1, 2, self._panel.n_levels - 1))


def summarised(shares: np.ndarray) -> tuple[Effect, ...]:
    """The effects from (draw, 2, level − 1) shares. There are none if those are too few, or NaN."""
    if len(shares) < _LEAST_DRAWS or np.isnan(shares).any():
        return ()
    effects = effects_between(shares[:, 0], shares[:, 1])
    if len(shares) >= _ENOUGH_FOR_QUANTILES:
        return effects
    return tuple(_smoothed(effect, shares[..., j]) for j, effect in enumerate(effects))


def _smoothed(effect: Effect, pairs: np.ndarray) -> Effect:
    """The sampler keeps its fields at few draws, whose quantiles would be too close together.

    So the interval is that of a new draw from the Student's t that fits the shares' probits.
    """
    count, probits = len(pairs), ndtri(pairs.clip(1e-6, 1 - 1e-6))
    rng = np.random.default_rng(0)
    spread = np.cov(probits.T) * (1 + 1 / count)
    offsets = rng.multivariate_normal([0, 0], spread, _SMOOTH_DRAWS, check_valid="ignore")
    offsets /= np.sqrt(rng.chisquare(count - 1, (_SMOOTH_DRAWS, 1)) / (count - 1))
    lower, upper = np.quantile(ndtr(probits.mean(axis=0) + offsets) @ [1, -1], INTERVAL).tolist()
    difference = effect.difference
    return replace(effect, lower=min(lower, difference), upper=max(upper, difference))
