"""L(t) for one kind of change, from integrals at a few changepoints and scans in between."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from stcp_jax.evidence.exploration import Anchor, anchors_from, leading, peaks, position
from stcp_jax.evidence.hypothesis import Hypothesis
from stcp_jax.evidence.integral import Integral
from stcp_jax.evidence.modes import measure
from stcp_jax.model.parallel import map_threads

# The variance that a scan adds over a unit of `position`: from its fixed sites, since the nearest
# check by full EP, and from its fixed parameters, since the nearest station.
_SITES_VARIANCE = 0.25
_PARAMETERS_VARIANCE = 0.25
_CANDIDATES = 3


class Estimate(NamedTuple):
    """Arrays over t0 = 1..T−1."""

    log_evidence: np.ndarray
    shares: np.ndarray  # (station, t0): how much each station's integral counts at each t0
    scan_error: np.ndarray  # from carrying the integrals to other changepoints


class Station:
    """The modes at one changepoint, their integral, and how far off their scans have proved."""

    def __init__(self, hypothesis: Hypothesis, anchors: list[Anchor], rng: np.random.Generator):
        kept = leading(hypothesis, [anchor.mode for anchor in anchors])
        self.anchors = [next(a for a in anchors if a.mode is mode) for mode in kept]
        self.t0 = self.anchors[0].t0
        self.integral = Integral(hypothesis, kept, rng)
        self.corrections = {self.t0: 0.0}

    @property
    def measured(self) -> bool:
        return self.integral.modes[0].measured

    def _log_shares(self) -> np.ndarray:
        masses = np.array([anchor.mode.log_mass for anchor in self.anchors])
        return masses - logsumexp(masses)

    def shape(self) -> np.ndarray:
        """L(t) − L(t0) as the scans give it, for t = 1..T−1."""
        curves = np.array([anchor.curve[1:-1] - anchor.curve[self.t0] for anchor in self.anchors])
        return logsumexp(curves + self._log_shares()[:, None], axis=0)

    def corrected_shape(self) -> np.ndarray:
        shape, checked = self.shape(), sorted(self.corrections)
        times = np.arange(1, len(shape) + 1)
        return shape + np.interp(times, checked, [self.corrections[t] for t in checked])

    def correction_at(self, t0: int) -> float:
        """By how much full EP differs from the scans at `t0`, at the modes that lead there."""
        heights = self._log_shares() + [a.curve[t0] - a.curve[self.t0] for a in self.anchors]
        weights = softmax(heights)
        errors = []
        for index in np.flatnonzero(weights >= weights.max() / 5):
            mode, curve = self.anchors[index]
            home = mode.point
            there = self.integral.hypothesis.evaluate(t0, home.scores, home.approximation)
            errors.append(there.log_density - home.log_density - curve[t0] + curve[self.t0])
        correction = np.average(errors, weights=weights[weights >= weights.max() / 5])
        return float(correction) if np.isfinite(correction) else 0.0


class Curve:
    """Stations along the span. Between two, L(t) is a blend of what each predicts."""

    def __init__(self, hypothesis: Hypothesis, anchors: list[Anchor], rng: np.random.Generator):
        self.hypothesis, self._rng = hypothesis, rng
        self.n_times = hypothesis.subject.panel.n_times
        self._positions = position(np.arange(1, self.n_times), self.n_times)
        self.stations: list[Station] = []
        self._settle(anchors)

    def _settle(self, anchors: list[Anchor]) -> None:
        """Add or replace the stations at the changepoints of these anchors."""
        times = {anchor.t0 for anchor in anchors}
        stations = [station for station in self.stations if station.t0 not in times]
        for t0 in sorted(times):
            here = [anchor for anchor in anchors if anchor.t0 == t0]
            stations.append(Station(self.hypothesis, here, self._rng.spawn(1)[0]))
        self.stations = sorted(stations, key=lambda station: station.t0)

    def estimate(self) -> Estimate:
        homes = [station.t0 - 1 for station in self.stations]
        shares = np.array(
            [
                np.interp(self._positions, self._positions[homes], unit)
                for unit in np.eye(len(homes))
            ]
        )
        curves = np.array([s.integral.log_value + s.corrected_shape() for s in self.stations])
        times = np.arange(1, self.n_times)
        checked = np.array([np.isin(times, list(s.corrections)) for s in self.stations])
        # Where full EP has checked one of the two predictions, the other does not count.
        trusted = shares * checked
        shares = np.where(trusted.any(axis=0), trusted, shares)
        shares /= shares.sum(axis=0)
        blend = np.sum(shares * curves, axis=0)
        disagreement = np.sum(shares * (curves - blend) ** 2, axis=0)
        known = self._positions[trusted.any(axis=0)]
        to_check = np.abs(self._positions[:, None] - known).min(axis=1)
        to_station = np.abs(self._positions[:, None] - self._positions[homes]).min(axis=1)
        variance = _SITES_VARIANCE * to_check + _PARAMETERS_VARIANCE * to_station
        return Estimate(blend, shares, np.sqrt(variance + disagreement / 2))

    def extend(self, floor: float, reach: float) -> bool:
        """Found a station at the highest t0 above `floor` that has none within `reach`."""
        estimate = self.estimate()
        homes = self._positions[[station.t0 - 1 for station in self.stations]]
        lonely = np.abs(self._positions[:, None] - homes).min(axis=1) > reach
        heights = np.where(lonely, estimate.log_evidence, -np.inf)
        if heights.max() < floor:
            return False
        t0 = int(heights.argmax()) + 1
        source = self.stations[estimate.shares[:, t0 - 1].argmax()]
        found = anchors_from(self.hypothesis, [a.start_at(t0) for a in source.anchors[:2]], -np.inf)
        self._settle(found)
        return bool(found)

    def measure(self, stations: list[Station]) -> None:
        """Replace the climbs' rough curvatures at these stations by measured ones."""
        rough = [anchor for station in stations for anchor in station.anchors]
        modes = map_threads(lambda anchor: measure(self.hypothesis, anchor.mode), rough)
        self._settle([Anchor(mode, old.curve) for mode, old in zip(modes, rough, strict=True)])

    def weighty(self, floor: float) -> list[int]:
        """The t0 above `floor`, those whose doubt matters most first."""
        estimate = self.estimate()
        order = np.argsort(-estimate.log_evidence - np.log(estimate.scan_error + 1e-9))
        return (1 + order[estimate.log_evidence[order] > floor]).tolist()

    def candidates(self, margin: int) -> list[int]:
        """The best t0 at least `margin` from both ends, and the highest peaks anywhere."""
        heights = np.pad(self.estimate().log_evidence, 1, constant_values=-np.inf)
        inner = heights[margin : len(heights) - margin]
        best = [margin + int(inner.argmax())] if len(inner) else []
        return list(dict.fromkeys(best + peaks(heights)[:_CANDIDATES]))

    def check(self, times: list[int], most: int) -> int:
        """Correct by full EP the first `most` of these t0 that need it; returns how many."""
        owners = [self.stations[index] for index in self.estimate().shares.argmax(axis=0)]
        wanted = [t0 for t0 in times if t0 not in owners[t0 - 1].corrections][:most]
        corrections = map_threads(lambda t0: owners[t0 - 1].correction_at(t0), wanted)
        for t0, correction in zip(wanted, corrections, strict=True):
            owners[t0 - 1].corrections[t0] = correction
        return len(wanted)
