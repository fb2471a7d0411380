"""Finding the changepoints and parameter values that carry a hypothesis's weight."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stcp_jax.evidence.hypothesis import AFTER, BEFORE, SHARED, Hypothesis, swap_fields
from stcp_jax.evidence.modes import Mode, climb, distinct
from stcp_jax.evidence.propagation import Approximation
from stcp_jax.model.parallel import map_threads

# Starts for (U, V), as decays per median distance and per step: a regional field with a local
# one, slow and fast either way round, and a field common to all sites with a regional one.
FIELD_STARTS = (((0.5, 0.1), (6.0, 0.6)), ((0.5, 0.6), (6.0, 0.1)), ((0.05, 0.1), (1.5, 0.3)))
_ROUNDS, _PER_ROUND = 5, 4
# A scan this far below the best anchor may still rise past it once the parameters are refitted.
_WITHIN_REACH = 12.0
# Modes this far below the best at their changepoint add nothing to the integral.
NEGLIGIBLE = 6.0


class Start(NamedTuple):
    t0: int
    scores: np.ndarray
    approximation: Approximation
    precision: np.ndarray | None = None


class Seed(NamedTuple):
    """A mode without a change, from which to look for one."""

    unchanged: Hypothesis
    mode: Mode
    swapped: bool  # whether U and V trade roles

    def scores(self, hypothesis: Hypothesis) -> np.ndarray:
        scores = self.unchanged.expand(self.mode.point.scores)
        return hypothesis.free(swap_fields(scores) if self.swapped else scores)

    def start_at(self, hypothesis: Hypothesis, t0: int) -> Start:
        point, precision, _ = self.mode
        precision = hypothesis.inherited_precision(self.unchanged, precision, t0, self.swapped)
        return Start(t0, self.scores(hypothesis), point.approximation, precision)


class Anchor(NamedTuple):
    """A mode at one changepoint, and the log density that its scan predicts at all the others."""

    mode: Mode
    curve: np.ndarray

    @property
    def t0(self) -> int:
        return self.mode.point.t0

    def start_at(self, t0: int) -> Start:
        point = self.mode.point
        return Start(t0, point.scores, point.approximation, self.mode.precision)


def position(t0: np.ndarray | int, n_times: int) -> np.ndarray:
    """The log ratio of the two segments' lengths, on which the parameters' spread depends."""
    return np.log(t0) - np.log(n_times - t0)


def climb_from(hypothesis: Hypothesis, start: Start, best_known: float = -np.inf) -> Mode:
    point = hypothesis.evaluate(start.t0, start.scores, start.approximation, 0.02)
    guess = hypothesis.precision_guess(start.t0) if start.precision is None else start.precision
    return climb(hypothesis, Mode(point, guess), best_known)


def unchanged_modes(hypothesis: Hypothesis) -> list[Mode]:
    """The modes of a hypothesis without a change."""
    subject = hypothesis.subject
    starts = [
        Start(subject.panel.n_times, hypothesis.free(subject.scores_near(*fields)), subject.cold)
        for fields in FIELD_STARTS
    ]
    # A thread each, so that three climbs keep two cores busy to the end.
    modes = map_threads(lambda start: climb_from(hypothesis, start), starts, threads=len(starts))
    return leading(hypothesis, modes)


def leading(hypothesis: Hypothesis, modes: list[Mode]) -> list[Mode]:
    modes = distinct(hypothesis, modes)
    return [m for m in modes if m.point.log_density >= modes[0].point.log_density - NEGLIGIBLE]


def anchors_from(
    hypothesis: Hypothesis, starts: Sequence[Start], best_known: float
) -> list[Anchor]:
    """Climb from each start, and scan from the top."""

    def settle(start: Start) -> Anchor | None:
        mode = climb_from(hypothesis, start, best_known)
        curve = hypothesis.scan(mode.point.scores, mode.point.approximation)
        if not np.isfinite([mode.point.log_density, *curve[1:-1]]).all():
            return None
        return Anchor(mode, curve - curve[start.t0] + mode.point.log_density)

    return [found for found in map_threads(settle, starts) if found is not None]


def explore(hypothesis: Hypothesis, seeds: Sequence[Seed]) -> list[Anchor]:
    """Alternate scanning and refitting from `seeds` until no better peak appears."""
    n_times = hypothesis.subject.panel.n_times
    curves = map_threads(
        lambda seed: hypothesis.scan(seed.scores(hypothesis), seed.mode.point.approximation), seeds
    )
    starts = []
    for index, (seed, curve) in enumerate(zip(seeds, curves, strict=True)):
        times = peaks(curve)[: 2 if index == 0 else 1]
        if hypothesis.new_field and index < 2:
            # While both Vs are alike a scan cannot see a change in covariance: let them part.
            inner = max(1, (index + 1) * n_times // 3)
            times += [] if any(_near(inner, t, n_times) for t in times) else [inner]
        starts += [seed.start_at(hypothesis, t0) for t0 in times]

    anchors: list[Anchor] = []
    turned: set[int] = set()
    best_known = -np.inf
    for _ in range(_ROUNDS):
        anchors += anchors_from(hypothesis, starts, best_known)
        if not anchors:
            break
        best = max(anchors, key=lambda anchor: anchor.mode.point.log_density)
        best_known = max(best_known, best.mode.point.log_density)
        starts = _follow_ups(anchors, best, n_times)
        if hypothesis.new_field and best.t0 not in turned:
            turned.add(best.t0)
            starts += _other_roles(hypothesis, best, anchors)
        if not starts:
            break
    return anchors


def _follow_ups(anchors: list[Anchor], best: Anchor, n_times: int) -> list[Start]:
    """Peaks of any anchor's scan that might lead somewhere new, the most promising first."""
    offers = [(a.curve[t0], t0, a) for a in anchors for t0 in peaks(a.curve)[:2] if t0 != a.t0]
    starts: list[Start] = []
    for height, t0, source in sorted(offers, key=lambda offer: -offer[0]):
        known = [a for a in anchors if _near(a.t0, t0, n_times)]
        tried = any(a.t0 == t0 and _same_roles(a, source) for a in known)
        promising = height > best.mode.point.log_density - _WITHIN_REACH or source is best
        improves = all(height > a.mode.point.log_density + 1 for a in known)
        if promising and improves and not tried and all(start.t0 != t0 for start in starts):
            starts.append(source.start_at(t0))
    return starts[:_PER_ROUND]


def _other_roles(hypothesis: Hypothesis, best: Anchor, anchors: list[Anchor]) -> list[Start]:
    """The best changepoint again, with another field as the one that runs through it."""
    if len(distinct(hypothesis, [a.mode for a in anchors if a.t0 == best.t0])) > 1:
        return []
    point = best.mode.point
    scores = hypothesis.expand(point.scores)
    swapped = swap_fields(scores)
    if hypothesis.subject.prior.first_segment_field:
        # The shared field can be no stronger than the weaker V, which is the one to take over.
        weaker, stronger = sorted((BEFORE, AFTER), key=lambda field: scores[field][2])
        swapped[SHARED], swapped[stronger] = scores[weaker], scores[stronger]
    return [Start(best.t0, hypothesis.free(swapped), point.approximation)]


def _same_roles(first: Anchor, second: Anchor) -> bool:
    """Whether two anchors give U much the same spatial and temporal decay."""
    return bool(np.abs(first.mode.point.scores[:2] - second.mode.point.scores[:2]).max() < 0.7)


def _near(first: int, second: int, n_times: int) -> bool:
    return abs(first - second) <= max(1, n_times // 12)


def peaks(curve: np.ndarray) -> list[int]:
    """The highest point, then each next highest that is a local top and near no higher one."""
    n_times = len(curve) - 1
    tops = [t for t in range(1, n_times) if curve[t] >= max(curve[t - 1], curve[t + 1])]
    found: list[int] = []
    for t in sorted(tops, key=lambda t: -curve[t]):
        if not any(_near(t, peak, n_times) for peak in found):
            found.append(t)
    return found
