"""Spending a budget of EP runs where they reduce the error of one span's evidence most."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import logsumexp, softmax

from stcp_jax.evidence.curve import Curve
from stcp_jax.evidence.exploration import NEGLIGIBLE, explore, leading, unchanged_modes
from stcp_jax.evidence.hypothesis import Hypothesis, Subject, swap_fields
from stcp_jax.evidence.integral import Integral
from stcp_jax.evidence.modes import measure
from stcp_jax.evidence.result import Evidence, log_bayes_factor
from stcp_jax.model.parallel import map_threads

Progress = Callable[[float, str], None]

# Draws for one side of the Bayes factor: as many as this nominal time buys, within these limits.
_DRAW_SECONDS, _FEWEST_DRAWS, _MOST_DRAWS = 0.5, 48, 1024
_BATCHES = 3
_MOST_CHECKS = 12


class Estimator:
    """Explores each kind of change when it is made; `refine` then lowers the error."""

    def __init__(self, subject: Subject, kinds: Sequence[str], seed: int, progress: Progress):
        self.subject, self.kinds, self._progress = subject, tuple(kinds), progress
        self._rng = np.random.default_rng(seed)
        self._draws = int(np.clip(_DRAW_SECONDS / subject.pass_cost, _FEWEST_DRAWS, _MOST_DRAWS))
        # Where EP is cheap, every changepoint of a short span gets an integral of its own.
        self._thorough = self._draws >= _MOST_DRAWS // 4
        self._reach = 0.25 if self._thorough else 1.2

        first = subject.prior.first_segment_field
        progress(0.0, "no change")
        self.unchanged = self._end(first)
        self.changed_throughout = self.unchanged if first else self._end(True)
        self.curves: dict[str, Curve] = {}
        every = dict.fromkeys([*kinds, "everything"])
        for done, kind in enumerate(every):
            progress(0.15 + 0.45 * done / len(every), f"a change of {kind}")
            self.curves[kind] = self._explore(kind)

    def _end(self, has_field: bool) -> Integral:
        hypothesis = Hypothesis(self.subject, "level", (has_field, has_field))
        modes = map_threads(lambda mode: measure(hypothesis, mode), unchanged_modes(hypothesis))
        return Integral(hypothesis, leading(hypothesis, modes), self._rng.spawn(1)[0])

    def _explore(self, kind: str) -> Curve:
        first = self.subject.prior.first_segment_field
        new_field = kind in ("covariance", "everything")
        hypothesis = Hypothesis(self.subject, kind, (first, first or new_field))
        end = self.changed_throughout if new_field else self.unchanged
        seeds = []
        for mode in end.modes[:2]:
            scores = end.hypothesis.expand(mode.point.scores)
            roles = [scores, swap_fields(scores)] if new_field else [scores]
            seeds += [(each, mode.point.approximation) for each in roles]
        best_known = max(
            (s.anchors[0].mode.point.log_density for c in self.curves.values() for s in c.stations),
            default=-np.inf,
        )
        anchors = explore(hypothesis, seeds, -np.inf)
        if not anchors:
            raise FloatingPointError("Expectation propagation broke down at every changepoint.")
        return Curve(hypothesis, anchors, self._rng.spawn(1)[0])

    def refine(self, effort: int) -> None:
        """Place and check stations, then draw `effort` times the usual number of draws."""
        self._progress(0.6, "checking the peaks")
        for kind in self.curves:
            self._survey(kind, effort)
        for batch in range(_BATCHES):
            self._progress(0.75 + 0.25 * batch / _BATCHES, "integrating")
            self._draw(effort * self._draws // _BATCHES)

    def _importance(self, kind: str) -> float:
        """How much a kind's curve matters: its probability, and never nothing for L(t) itself."""
        totals = {k: logsumexp(curve.estimate().log_evidence) for k, curve in self.curves.items()}
        share = np.exp(totals[kind] - logsumexp([totals[k] for k in self.kinds]))
        share = share if kind in self.kinds else 0.0
        return float(max(share, 1.0 if self._thorough else 0.3) if kind == "everything" else share)

    def _survey(self, kind: str, effort: int) -> None:
        curve, importance = self.curves[kind], self._importance(kind)
        if importance < 0.01:
            return
        depth = NEGLIGIBLE + 1 if self._thorough else 4 + np.log(importance)

        def floor() -> float:
            return float(curve.estimate().log_evidence.max() - depth)

        for _ in range(3):
            while curve.extend(floor(), self._reach):
                pass
            heights = curve.estimate().log_evidence
            rough = [s for s in curve.stations if not s.measured and heights[s.t0 - 1] > floor()]
            if not rough:
                break
            curve.measure(rough)
        checks = curve.n_times if self._thorough else int(_MOST_CHECKS * effort * importance) + 2
        while checks > 0 and (done := curve.check(floor() - 1, min(checks, 2))):
            checks -= done

    def _draw(self, n_draws: int) -> None:
        wanted = {self.unchanged: n_draws}
        if self.changed_throughout is not self.unchanged:
            wanted[self.changed_throughout] = n_draws if self._thorough else n_draws // 3
        for kind, curve in self.curves.items():
            estimate, importance = curve.estimate(), self._importance(kind)
            shares = estimate.shares @ softmax(estimate.log_evidence)
            for station, share in zip(curve.stations, shares, strict=True):
                if station.measured:
                    share = max(share, 0.3) if self._thorough else share
                    wanted[station.integral] = round(n_draws * importance * share)
        batches = {integral: integral.propose(n) for integral, n in wanted.items() if n >= 2}
        points = iter(map_threads(lambda task: task(), sum(batches.values(), [])))
        for integral, tasks in batches.items():
            integral.absorb([next(points) for _ in tasks])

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
