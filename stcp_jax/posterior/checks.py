"""Posterior predictive checks: does the fitted model make panels like the observed one?

A replicate that kept the fitted U and V would copy nearly any misfit. So each one keeps a draw's
coefficients and cutpoints, and takes new fields from their prior under that draw's scales and
decays. Two changes to that prior give the checks their power:

- A field that outlasts the panel cannot be told from a trend or from site effects, and a fit
  will use it as one. In a replicate it moves as much from step to step, but forgets in time.
- Each segment keeps the mean of its drawn fields, which the data cannot tell from its intercept.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from stcp_jax.data.panel import Panel
from stcp_jax.model.covariance import ar_spectrum, site_correlation
from stcp_jax.model.parameters import OWN, SHARED
from stcp_jax.model.simulation import Field, draw_field
from stcp_jax.posterior import discrepancies
from stcp_jax.posterior.discrepancies import centre_segments, masked_mean

QUESTIONS = {
    "trend": "Does the model account for any steady rise or fall?",
    "season": "Does the model account for any regular cycle?",
    "shares_by_time": "Do level shares differ between time points as the model expects?",
    "shares_by_site": "Do level shares differ between sites as the model expects?",
    "persistence": "Do sites keep their level as often as the model expects?",
}
_TWO_SIDED = ("shares_by_time", "persistence")
THRESHOLD = 0.01

_MAX_SITES = 100
_BINS = 60  # of the histograms from which the bands of the mean level are read
# Early draws get several replicates each (this many, for three chains), so
# that a short run can reach the threshold.
_ENOUGH_REPLICATES, _EARLY_REPLICATES = 1000, 10
# A replicate's field keeps at most exp(-2) of its correlation from one end to the other.
_LEAST_FORGETTING = 2.0

Draw = Mapping[str, Any]  # arrays, and the numbers of a single draw


class PredictiveChecks:
    """Running counts over posterior draws. A large panel is checked on a random 100 sites."""

    def __init__(self, panel: Panel, changepoints: Sequence[int], seed: int = 0) -> None:
        self._whole = panel
        self._seed = seed
        self._segments = [slice(*ends) for ends in pairwise([0, *changepoints, panel.n_times])]
        self._periods = discrepancies.cycle_grid(panel.times)[2]
        with_data = np.flatnonzero(panel.levels.any(axis=0))
        sites = np.sort(np.random.default_rng(seed).permutation(with_data)[:_MAX_SITES])
        self.restore(
            {
                "sites": sites,
                "replicates": np.zeros((), np.int64),
                "as_high": np.zeros(len(QUESTIONS), np.int64),
                "as_low": np.zeros(len(QUESTIONS), np.int64),
                "cycle_power": np.zeros(len(self._periods)),
                "time_histogram": np.zeros((panel.n_times, _BINS), np.int32),
                "site_histogram": np.zeros((len(sites), _BINS), np.int32),
            }
        )

    def snapshot(self) -> dict[str, np.ndarray]:
        """Everything that `restore` needs to carry on exactly."""
        return {name: np.array(value) for name, value in self._state.items()}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        self._state = {name: np.array(value) for name, value in snapshot.items()}
        self.panel = self._whole.select(self._state["sites"])
        self._seen = self.panel.levels > 0
        self._distances = self.panel.distances()

    @property
    def replicates(self) -> int:
        return int(self._state["replicates"])

    def update(self, values: Draw) -> None:
        """Count one draw of each chain, given as `Chains.values()`."""
        n_chains = len(values["mean"])
        count = (
            ceil(3 * _EARLY_REPLICATES / n_chains) if self.replicates < _ENOUGH_REPLICATES else 1
        )
        for chain in range(n_chains):
            self._count({name: value[chain] for name, value in values.items()}, count)

    def table(self) -> pd.DataFrame:
        """One row for each check that the panel's shape allows."""
        above, below = (
            (1 + self._state[name]) / (1 + self.replicates) for name in ("as_high", "as_low")
        )
        both = np.minimum(2 * np.minimum(above, below), 1.0)
        p_value = np.where(np.isin(list(QUESTIONS), _TWO_SIDED), both, above)
        table = pd.DataFrame(
            {
                "check": list(QUESTIONS),
                "question": list(QUESTIONS.values()),
                "p_value": p_value,
                "passed": p_value >= THRESHOLD,
            }
        )
        possible = {"season": len(self._periods) > 0, "shares_by_site": self.panel.n_sites > 1}
        keep = [self.replicates > 0 and possible.get(name, True) for name in QUESTIONS]
        return table[keep].reset_index(drop=True)

    def is_excess(self, check: str) -> bool:
        """Whether the panel scores higher than most of its replicates."""
        row = list(QUESTIONS).index(check)
        return bool(self._state["as_high"][row] < self._state["as_low"][row])

    def strongest_period(self) -> float:
        """In time steps, the period at which the fields most exceed their expected power."""
        return float(self._periods[self._state["cycle_power"].argmax()])

    def mean_levels(self, by: str) -> pd.DataFrame:
        """The mean level of each "time" or "site", beside the middle 95% of the replicates'."""
        within, labels = (1, self.panel.time_labels) if by == "time" else (0, self.panel.sites)
        below = self._state[f"{by}_histogram"].cumsum(axis=1)
        edges = np.linspace(1, self.panel.n_levels, _BINS + 1)
        table = pd.DataFrame(
            {
                "observed": masked_mean(self.panel.levels, self._seen, within),
                "lower": edges[(below >= 0.025 * self.replicates).argmax(axis=1)],
                "upper": edges[(below >= 0.975 * self.replicates).argmax(axis=1) + 1],
            },
            index=pd.Index(labels, name=by),
        )
        table[~self._seen.any(axis=within)] = np.nan
        return table

    def _count(self, draw: Draw, count: int) -> None:
        state, seen, n_levels = self._state, self._seen, self.panel.n_levels
        rng = np.random.default_rng([self._seed, self.replicates])
        drawn = (draw["u"] + draw["v"])[:, state["sites"]]
        fields = self._redraw(rng, draw, drawn, count)
        latent = draw["mean"][:, state["sites"]] - drawn + fields
        latent += rng.standard_normal(latent.shape)
        replicated = 1 + np.searchsorted([0.0, *draw["cutpoint"]], latent)

        # In each stack the panel comes first and its replicates follow.
        levels = np.concatenate([self.panel.levels[None], replicated])
        series = masked_mean(np.concatenate([drawn[None], fields]), seen, -1)
        series = centre_segments(series, self._segments, seen.sum(axis=1) > 0)
        power = discrepancies.periodogram(series, self.panel.times) / self._spectrum(draw)
        by_name = {
            "trend": discrepancies.trend(series, self.panel.times),
            "season": discrepancies.peak(power),
            "shares_by_time": discrepancies.share_spread(levels, seen, n_levels, within=-1),
            "shares_by_site": discrepancies.share_spread(levels, seen, n_levels, within=-2),
            "persistence": discrepancies.persistence(levels, seen),
        }
        scores = np.array([by_name[name] for name in QUESTIONS])
        state["as_high"] += (scores[:, 1:] >= scores[:, :1]).sum(axis=1)
        state["as_low"] += (scores[:, 1:] <= scores[:, :1]).sum(axis=1)
        state["cycle_power"] += power[0]
        state["replicates"] += count
        for name, within in (("time_histogram", -1), ("site_histogram", -2)):
            position = (masked_mean(replicated, seen, within) - 1) / (n_levels - 1)
            bins = np.clip((position * _BINS).astype(int), 0, _BINS - 1)
            np.add.at(state[name], (np.arange(bins.shape[1]), bins), 1)

    def _fields(self, draw: Draw) -> list[tuple[slice, Field]]:
        """U and each segment's V, with the time points that each covers, as replicates see them."""
        fields = [(slice(0, self.panel.n_times), SHARED.of(draw))]
        fields += [(part, OWN.of(draw, k)) for k, part in enumerate(self._segments)]
        slowest = _LEAST_FORGETTING / self._duration

        def as_seen(field: Field) -> Field:
            sd = field.sd * np.sqrt(min(1.0, field.time_decay / slowest))
            return Field(sd, field.space_decay, max(field.time_decay, slowest))

        return [(part, as_seen(field)) for part, field in fields if field.sd > 0]

    @property
    def _duration(self) -> float:
        return float(np.ptp(self.panel.times)) + 1

    def _redraw(
        self, rng: np.random.Generator, draw: Draw, drawn: np.ndarray, count: int
    ) -> np.ndarray:
        """`count` new values of U + V, each with the segment means of `drawn`."""
        fields = np.zeros((count, *drawn.shape))
        # Copies of the time axis set far apart are independent, and share one factorisation.
        offsets = 50 * self._duration * np.arange(count)[:, None]
        for part, field in self._fields(draw):
            times = (offsets + self.panel.times[part]).ravel()
            stacked = draw_field(rng, field, self._distances, times)
            fields[:, part] += stacked.reshape(count, -1, self.panel.n_sites)
        for part in self._segments:
            shortfall = masked_mean(drawn[part] - fields[:, part], self._seen[part], (-2, -1))
            fields[:, part] += shortfall[:, None, None]
        return fields

    def _spectrum(self, draw: Draw) -> np.ndarray:
        """The periodogram that the fields' mean over sites should have, to weigh cycles by."""
        spectrum = np.zeros(len(self._periods))
        for part, field in self._fields(draw):
            variance = field.sd**2 * site_correlation(self._distances, field.space_decay).mean()
            shape = ar_spectrum(field.time_decay, np.cos(2 * np.pi / self._periods))
            spectrum += variance * shape * (part.stop - part.start) / self.panel.n_times
        return spectrum
