"""Spending a budget of EP runs where they reduce the error of one span's evidence most."""

from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np
from scipy.special import logsumexp, softmax

from stcp_jax.evidence.curve import Curve
from stcp_jax.evidence.exploration import (
    NEGLIGIBLE,
    Anchor,
    Seed,
    explore,
    leading,
    unchanged_modes,
)
from stcp_jax.evidence.hypothesis import Hypothesis, Subject
from stcp_jax.evidence.integral import LEAST_DRAWS, Integral
from stcp_jax.evidence.modes import measure
from stcp_jax.evidence.result import Evidence, log_bayes_factor
from stcp_jax.model.parallel import map_threads

Progress = Callable[[float, str], None]

_BATCH = 32
_MOST_BATCHES = 4
_ENOUGH_ERROR = 0.2  # of the integrals behind a log Bayes factor
_MOST_CHECKS = 8
_CANDIDATE_ROUNDS = 4
# On a small span, each L(t) that carries weight gets an integral of its own, to this error.
_SMALL_BATCH, _SMALL_BATCHES, _SMALL_ERROR = 200, 10, 0.1
_SMALL_STATIONS = 8  # more than this many share the draws that this many would get


class Estimator:
    """Explores each kind of change when it is made; `refine` then lowers the error."""

    def __init__(
        self, subject: Subject, kinds: Sequence[str], margin: int, seed: int, progress: Progress
    ):
        self.subject, self.kinds, self._progress = subject, tuple(kinds), progress
        self._rng = np.random.default_rng(seed)
        self._small, self._margin = subject.small, margin
        first = subject.prior.first_segment_field
        progress(0.0, "no change")
        self.unchanged = self._end(first)
        self.changed_throughout = self.unchanged if first else self._end(True)
        progress(0.15, "looking for changes")
        every = list(dict.fromkeys([*kinds, "everything"]))
        found = map_threads(self._explore, every, threads=len(every))
        self.curves = {
            kind: Curve(*explored, self._rng.spawn(1)[0])
            for kind, explored in zip(every, found, strict=True)
        }

    def _end(self, has_field: bool) -> Integral:
        hypothesis = Hypothesis(self.subject, "level", (has_field, has_field))
        modes = map_threads(lambda mode: measure(hypothesis, mode), unchanged_modes(hypothesis))
        return Integral(hypothesis, leading(hypothesis, modes), self._rng.spawn(1)[0])

    def _explore(self, kind: str) -> tuple[Hypothesis, list[Anchor]]:
        first = self.subject.prior.first_segment_field
        new_field = kind in ("covariance", "everything")
        hypothesis = Hypothesis(self.subject, kind, (first, first or new_field))
        end = self.changed_throughout if new_field else self.unchanged
        roles = (False, True) if new_field else (False,)
        seeds = [Seed(end.hypothesis, mode, swapped) for mode in end.modes[:2] for swapped in roles]
        anchors = explore(hypothesis, seeds)
        if not anchors:
            raise FloatingPointError("Expectation propagation broke down at every changepoint.")
        return hypothesis, anchors

    def refine(self, effort: int) -> None:
        """Place and check stations, then draw, with `effort` times the usual budget."""
        self._progress(0.6, "checking the peaks")
        for kind in self.curves:
            self._survey(kind, effort)
        batches = effort * (_SMALL_BATCHES if self._small else _MOST_BATCHES)
        for batch in range(batches):
            self._progress(0.75 + 0.25 * batch / batches, "integrating")
            wanted = self._allot_evenly(effort) if self._small else self._allot(effort)
            if not wanted:
                break
            proposed = {integral: integral.propose(count) for integral, count in wanted.items()}
            results = iter(map_threads(lambda task: task(), chain(*proposed.values())))
            for integral, tasks in proposed.items():
                integral.absorb([next(results) for _ in tasks])

    def _importance(self, kind: str) -> float:
        """How much a kind's curve matters: its probability, and never nothing for L(t) itself."""
        totals = {k: logsumexp(curve.estimate().log_evidence) for k, curve in self.curves.items()}
        share = np.exp(totals[kind] - logsumexp([totals[k] for k in self.kinds]))
        share = share if kind in self.kinds else 0.0
        return float(max(share, 1.0 if self._small else 0.3) if kind == "everything" else share)

    def _survey(self, kind: str, effort: int) -> None:
        curve, importance = self.curves[kind], self._importance(kind)
        if importance < 0.01:
            return
        depth = NEGLIGIBLE + 1 if self._small else 4 + np.log(importance)

        def floor() -> float:
            return float(curve.estimate().log_evidence.max() - depth)

        for _ in range(3):
            while curve.extend(floor(), 0.1 if self._small else 1.2):
                pass
            heights = curve.estimate().log_evidence
            rough = [s for s in curve.stations if not s.measured and heights[s.t0 - 1] > floor()]
            if not rough:
                break
            curve.measure(rough)
        checks = curve.n_times if self._small else int(_MOST_CHECKS * effort * importance) + 2
        while checks > 0 and (done := curve.check(curve.weighty(floor() - 1), min(checks, 2))):
            checks -= done
        # Weighty or not, these are shown to users or may be taken as a split.
        for _ in range(_CANDIDATE_ROUNDS):
            if not curve.check(curve.candidates(self._margin), 2):
                break

    def _weights(self) -> dict[Integral, float]:
        """How much each integral that can be sampled counts in what is reported."""
        weights = {self.changed_throughout: 0.3} | {self.unchanged: 1.0}
        for kind, curve in self.curves.items():
            estimate, importance = curve.estimate(), self._importance(kind)
            shares = importance * estimate.shares @ softmax(estimate.log_evidence)
            stations = zip(curve.stations, shares, strict=True)
            weights |= {station.integral: share for station, share in stations if station.measured}
        return weights

    def _allot(self, effort: int) -> dict[Integral, int]:
        """The next batch of draws, shared out by how much variance each integral adds."""
        variances = {i: (weight * i.error) ** 2 for i, weight in self._weights().items()}
        total = sum(variances.values())
        if total < _ENOUGH_ERROR**2 / effort:
            return {}
        roots = {integral: np.sqrt(variance) for integral, variance in variances.items()}
        counts = {i: _BATCH * root / sum(roots.values()) for i, root in roots.items()}
        return {i: max(round(count), LEAST_DRAWS) for i, count in counts.items() if count > 2}

    def _allot_evenly(self, effort: int) -> dict[Integral, int]:
        rough = [i for i in self._weights() if i.error > _SMALL_ERROR / np.sqrt(effort)]
        return dict.fromkeys(
            rough, _SMALL_BATCH * _SMALL_STATIONS // max(len(rough), _SMALL_STATIONS)
        )

    def evidence(self) -> Evidence:
        ends = (self.changed_throughout, self.unchanged)
        estimates = {kind: curve.estimate() for kind, curve in self.curves.items()}

        def with_ends(inner: np.ndarray, attribute: str = "log_value") -> np.ndarray:
            return np.concatenate(
                [[getattr(ends[0], attribute)], inner, [getattr(ends[1], attribute)]]
            )

        tested = np.array([estimates[kind].log_evidence for kind in self.kinds])
        log_posterior = with_ends(logsumexp(tested, axis=0) - np.log(len(tested)))
        variance, doubt = self.unchanged.error**2, self.unchanged.unconverged_share
        for kind, weights in zip(self.kinds, softmax(tested), strict=True):
            integrals = [station.integral for station in self.curves[kind].stations]
            shares = estimates[kind].shares @ weights
            variance += np.sum((shares * [integral.error for integral in integrals]) ** 2)
            variance += (weights @ estimates[kind].scan_error) ** 2
            doubt += shares @ [integral.unconverged_share for integral in integrals]

        whole = estimates["everything"]
        errors = np.array([s.integral.error for s in self.curves["everything"].stations])
        return Evidence(
            log_evidence=with_ends(whole.log_evidence),
            log_evidence_error=with_ends(
                np.hypot(errors @ whole.shares, whole.scan_error), "error"
            ),
            log_posterior=log_posterior,
            log_bf=log_bayes_factor(log_posterior),
            log_bf_error=float(np.sqrt(variance)),
            kind_log_bf={
                kind: log_bayes_factor(with_ends(curve))
                for kind, curve in zip(self.kinds, tested, strict=True)
            },
            left_out=self.subject.design.left_out,
            warnings=(_UNCONVERGED,) if doubt > 0.1 else (),
        )


_UNCONVERGED = (
    "Expectation propagation did not converge for parameter values that carry weight, so the "
    "evidence may be further off than its error says."
)
