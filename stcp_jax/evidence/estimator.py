"""Spending runs of EP where they reduce the error of one span's evidence most."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from stcp_jax.data.panel import Panel
from stcp_jax.evidence.batches import Engine, Mode
from stcp_jax.evidence.change_model import ChangeModel
from stcp_jax.evidence.curve import Curve, Estimate, Node
from stcp_jax.evidence.exploration import (
    Profile,
    better_unchanged,
    explore,
    position,
    unchanged_modes,
    with_profiles,
)
from stcp_jax.evidence.integral import LEAST_DRAWS, Integral
from stcp_jax.evidence.modes import NEGLIGIBLE, find_modes, leading, with_hessians
from stcp_jax.evidence.quasi_newton import Effort
from stcp_jax.evidence.result import Evidence, log_bayes_factor
from stcp_jax.evidence.span_data import SpanData
from stcp_jax.model.design import Design
from stcp_jax.model.priors import Prior

Progress = Callable[[float, str], None]

_BATCH = 16
_MOST_BATCHES = 2
_ENOUGH_ERROR = 0.7  # of the integrals behind a log Bayes factor, at an effort of 1
# Draws and checks converge EP less far than modes do: each is off by about a tenth.
_DRAW_TOLERANCE = 0.05
# On a small span EP is nearly free and ψ is barely pinned. Each L(t) that carries weight then gets
# an integral of its own, to this error.
_SMALL_TIMES, _SMALL_CELLS = 36, 300
_SMALL_BATCH, _SMALL_BATCHES, _SMALL_ERROR = 200, 10, 0.1
_SMALL_NODES = 8  # more than this many share the draws that this many would get


class Loan(NamedTuple):
    """L at a node is `offset` plus the log of an integral, which may be another node's."""

    integral: Integral
    offset: float
    error: float  # of the offset


class Estimator:
    """Explores each kind of change when it is made; `refine` then lowers the error."""

    def __init__(
        self,
        panel: Panel,
        prior: Prior,
        kinds: Sequence[str],
        margin: int,
        seed: int,
        progress: Progress,
    ) -> None:
        self._engine, self._design = Engine(SpanData.of(panel, prior)), Design.of(panel)
        self._rng, self._margin, self._progress = np.random.default_rng(seed), margin, progress
        self._small = panel.n_times <= _SMALL_TIMES and panel.levels.size <= _SMALL_CELLS
        # With no covariate in use, a change of the coefficients is a change of the level.
        has_slopes = self._design.fixed_kept.any() or self._design.varying_kept.any()
        self._tested = {k: "level" if k == "coefficients" and not has_slopes else k for k in kinds}

        progress(0.0, "no change")
        first = prior.first_segment_field
        ends = [
            ChangeModel(panel, prior, "level", (has, has)) for has in dict.fromkeys([first, True])
        ]
        modes = with_hessians(self._engine, unchanged_modes(self._engine, ends))
        integrals = [self._integral([m for m in modes if m.model is model]) for model in ends]
        self._unchanged, self._changed_throughout = integrals[0], integrals[-1]

        progress(0.3, "looking for changes")
        models = [
            ChangeModel(panel, prior, kind, (first, first or kind in ("covariance", "everything")))
            for kind in dict.fromkeys([*self._tested.values(), "everything"])
        ]
        profiles = explore(self._engine, {model: self._end(model).modes for model in models})
        by_model = [[p for p in profiles if p.mode.model is model] for model in models]
        if not all(by_model):
            raise FloatingPointError("Expectation propagation broke down at every changepoint.")
        self._curves = {curve.model.kind: curve for curve in map(Curve, by_model)}
        self._tie_break: np.ndarray | None = None

        tops = [
            leading([p.mode for p in own])[0]
            for own in by_model
            if own[0].mode.model.kind in ("level", "everything")
        ]
        if better := better_unchanged(self._engine, self._unchanged.modes[0], tops):
            modes = with_hessians(self._engine, leading(better)[:1])
            self._unchanged = self._integral(modes + self._unchanged.modes)
            self._changed_throughout = self._unchanged if first else self._changed_throughout

    def _integral(self, modes: list[Mode]) -> Integral:
        if not leading(modes):
            raise FloatingPointError("Expectation propagation broke down at every start.")
        return Integral(leading(modes), self._rng.spawn(1)[0], self._small)

    def _end(self, model: ChangeModel) -> Integral:
        """The integral without a change that has this model's fields."""
        return self._changed_throughout if model.new_field else self._unchanged

    def _loan(self, node: Node) -> Loan:
        """A node without an integral takes the volume of ψ's posterior from the most similar."""
        if node.integral is not None:
            return Loan(node.integral, 0.0, 0.0)
        mode, end = node.modes[0], self._end(node.modes[0].model)
        n_times = mode.model.panel.n_times

        def log_volume(other: Mode) -> float:
            """As it follows from the model and the date alone."""
            precision = end.modes[0].precision
            if other.model is not end.model:
                precision = other.model.inherited_precision(end.model, precision, other.t0, False)
            return -np.linalg.slogdet(precision / (2 * np.pi))[1] / 2

        def error(lender: Integral) -> float:
            other = lender.modes[0]
            if lender is end:
                gain = abs(mode.log_density - other.log_density)
                return 1.2 if mode.model.new_field else min(0.2 + 0.03 * gain, 1.0)
            apart = abs(position(mode.t0, n_times) - position(other.t0, n_times))
            ours, theirs = (m.model.expand(m.free) for m in (mode, other))
            moved = max(
                np.abs(ours.shared - theirs.shared).max(), np.abs(ours.own - theirs.own).max()
            )
            return min(0.2 + 0.2 * apart + 0.5 * moved, 1.0)

        lenders = [end] + [
            other.integral
            for curve in self._curves.values()
            for other in curve.nodes
            if other.integral is not None and curve.model.new_field == mode.model.new_field
        ]
        lender = min(lenders, key=error)
        heights = [m.log_density for m in node.modes], [m.log_density for m in lender.modes]
        offset = heights[0][0] - heights[1][0] + log_volume(mode) - log_volume(lender.modes[0])
        return Loan(lender, offset, error(lender))

    def _estimates(self, laplace: bool = False) -> dict[str, Estimate]:
        def value(loan: Loan) -> float:
            return loan.offset + (loan.integral.laplace if laplace else loan.integral.log_value)

        return {
            kind: curve.estimate([value(self._loan(node)) for node in curve.nodes])
            for kind, curve in self._curves.items()
        }

    def _date_weights(self, estimates: dict[str, Estimate]) -> dict[str, np.ndarray]:
        """The posterior over the kinds tested and the dates, given a change."""
        tested = list(self._tested.values())
        rows = softmax([estimates[kind].log_evidence for kind in tested])
        return {k: rows[[k == other for other in tested]].sum(axis=0) for k in estimates}

    def _node_weights(self) -> dict[Node, float]:
        estimates = self._estimates()
        weights = self._date_weights(estimates)
        return {
            node: share
            for kind, curve in self._curves.items()
            for node, share in zip(curve.nodes, estimates[kind].shares @ weights[kind], strict=True)
        }

    def _variances(self) -> tuple[dict[Integral, float], dict[Node, float]]:
        """What each integral, and each loan of one, adds to the variance of the log BF."""
        weights = defaultdict(float, {self._unchanged: -1.0})
        loans = {}
        for node, weight in self._node_weights().items():
            loan = self._loan(node)
            weights[loan.integral] += weight
            loans[node] = weight * loan.error
        # Loans are taken to err together.
        total = sum(loans.values())
        integrals = {i: (weight * i.error) ** 2 for i, weight in weights.items()}
        return integrals, {node: part * total for node, part in loans.items()}

    def refine(self, effort: int) -> None:
        """Place and check nodes, then draw, with `effort` times the usual budget."""
        self._progress(0.7, "checking the peaks")
        self._check(effort, rounds=2)
        self._extend(effort)
        self._measure(effort)
        self._check(effort, rounds=2)
        if self._tie_break is None:
            self._tie_break = self._mixture(self._estimates(laplace=True))
        batches = effort * (_SMALL_BATCHES if self._small else _MOST_BATCHES)
        for batch in range(batches):
            self._progress(0.85 + 0.15 * batch / batches, "integrating")
            wanted = self._allot_evenly(effort) if self._small else self._allot(effort)
            if not wanted:
                break
            proposed = {integral: integral.propose(count) for integral, count in wanted.items()}
            starts = [start for starts in proposed.values() for start in starts]
            tolerance = _DRAW_TOLERANCE / (10 if self._small else 1)
            floors = [
                -np.inf if self._small else i.floor(s.free)
                for i, drawn in proposed.items()
                for s in drawn
            ]
            points = iter(
                self._engine.search(starts, [Effort(0, tolerance, 0.0, floor=x) for x in floors])
            )
            for integral, starts in proposed.items():
                integral.absorb([next(points) for _ in starts])

    def _depths(self, estimates: dict[str, Estimate], effort: int) -> dict[str, float]:
        """How far below its top each kind's curve matters; less for a kind that is improbable."""
        shares = {kind: row.sum() for kind, row in self._date_weights(estimates).items()}
        # L(t) itself is reported, whatever its probability.
        shares["everything"] = max(shares["everything"], 1.0 if self._small else 0.1)
        depth = NEGLIGIBLE + 1 if self._small else 3 + np.log(effort)
        return {kind: depth + np.log(share + 1e-12) for kind, share in shares.items()}

    def _extend(self, effort: int) -> None:
        """Add nodes where dates with weight lie far from any, so that ψ is fitted there too."""
        reach = 0.1 if self._small else 2.0 if effort == 1 else 1.2
        for _ in range(_SMALL_TIMES if self._small else 2 * effort):
            estimates = self._estimates()
            depths = self._depths(estimates, effort)
            starts = [
                start
                for kind, curve in self._curves.items()
                # Without a new V, the best ψ hardly moves with the date.
                for start in curve.extension(
                    estimates[kind],
                    depths[kind] - (not self._small),
                    reach if curve.model.new_field or self._small else np.inf,
                )
            ]
            profiles = (
                with_profiles(self._engine, find_modes(self._engine, starts)) if starts else []
            )
            if not profiles:
                break
            for curve in self._curves.values():
                curve.settle([p for p in profiles if p.mode.model is curve.model])

    def _measure(self, effort: int) -> None:
        """Give an integral of their own to the nodes whose loans matter."""
        for _ in range(1 + effort):
            if self._small:
                estimates = self._estimates()
                depths = self._depths(estimates, effort)
                nodes = [
                    node
                    for kind, curve in self._curves.items()
                    for node in curve.nodes
                    if node.integral is None
                    and estimates[kind].log_evidence[node.t0 - 1]
                    > estimates[kind].log_evidence.max() - depths[kind]
                ]
            else:
                loans = self._variances()[1]
                enough = sum(loans.values()) < _ENOUGH_ERROR**2 / effort
                nodes = [] if enough else [max(loans, key=loans.__getitem__)]
                nodes = nodes or self._rival_dates()
            if not nodes:
                break
            depth = NEGLIGIBLE if self._small else 3.0
            rough = [
                p
                for node in nodes
                for p in node.profiles
                if p.mode.log_density > node.modes[0].log_density - depth
            ]
            modes = with_hessians(self._engine, [profile.mode for profile in rough])
            measured = [Profile(mode, old.curve) for mode, old in zip(modes, rough, strict=True)]
            for curve in self._curves.values():
                old = {node.t0: node.corrections for node in curve.nodes}
                for node in curve.settle([p for p in measured if p.mode.model is curve.model]):
                    node.integral, node.corrections = self._integral(node.modes), old[node.t0]

    def _rival_dates(self) -> list[Node]:
        """The node, if any, whose loan most puts the date of a likely change in doubt."""
        if log_bayes_factor(self._mixture(self._estimates())) < 0:
            return []
        weights = self._node_weights()
        best = max(weights, key=weights.__getitem__)
        doubts = {
            node: np.log(weight / weights[best] + 1e-30) + 3 * self._loan(node).error
            for node, weight in weights.items()
            if node.integral is None
            and node.t0 != best.t0
            and node.modes[0].model is best.modes[0].model
        }
        return [
            node for node in sorted(doubts, key=lambda node: -doubts[node])[:1] if doubts[node] > 0
        ]

    def _check(self, effort: int, rounds: int) -> None:
        """Correct the profiles by dense EP at the dates that carry most weight."""
        for _ in range(rounds * effort):
            estimates = self._estimates()
            depths = self._depths(estimates, effort)
            leader = max(self._tested.values(), key=depths.__getitem__)
            tops = [1 + int(estimates[k].log_evidence.argmax()) for k in estimates if depths[k] > 0]
            wanted = []
            for kind, curve in self._curves.items():
                dates = curve.unchecked(
                    estimates[kind], depths[kind] + 1, self._margin if kind == leader else None
                )
                count = (
                    len(dates) if self._small else 2 if kind == leader else int(depths[kind] > 1)
                )
                # A date that leads for one kind is worth a look for the others that matter.
                dates = dates[:count] + (tops if depths[kind] > 0 else [])
                owners = {t0: curve.owner(estimates[kind], t0) for t0 in dates}
                wanted += [(node, t0) for t0, node in owners.items() if t0 not in node.corrections]
            if not wanted:
                break
            starts = [node.leader_at(t0).mode.start(t0=t0) for node, t0 in wanted]
            for (node, _), there in zip(
                wanted, self._engine.evaluate(starts, _DRAW_TOLERANCE / 3), strict=True
            ):
                node.correct(there)

    def _allot(self, effort: int) -> dict[Integral, int]:
        """The next batch of draws, shared out by how much variance each integral adds."""
        variances = self._variances()[0]
        if sum(variances.values()) < _ENOUGH_ERROR**2 / effort:
            return {}
        roots = {integral: np.sqrt(variance) for integral, variance in variances.items()}
        counts = {i: _BATCH * root / sum(roots.values()) for i, root in roots.items()}
        return {i: max(round(count), LEAST_DRAWS) for i, count in counts.items() if count > 2}

    def _allot_evenly(self, effort: int) -> dict[Integral, int]:
        own = [node.integral for curve in self._curves.values() for node in curve.nodes]
        integrals = dict.fromkeys([self._unchanged, self._changed_throughout, *own])
        rough = [i for i in integrals if i is not None and i.error > _SMALL_ERROR / np.sqrt(effort)]
        return dict.fromkeys(rough, _SMALL_BATCH * _SMALL_NODES // max(len(rough), _SMALL_NODES))

    def _with_ends(self, inner: np.ndarray, attribute: str = "log_value") -> np.ndarray:
        ends = (getattr(end, attribute) for end in (self._changed_throughout, self._unchanged))
        return np.concatenate([[next(ends)], inner, [next(ends)]])

    def _mixture(self, estimates: dict[str, Estimate]) -> np.ndarray:
        tested = [estimates[kind].log_evidence for kind in self._tested.values()]
        return self._with_ends(logsumexp(tested, axis=0) - np.log(len(tested)))

    def evidence(self) -> Evidence:
        estimates = self._estimates()
        variance = sum(sum(parts.values()) for parts in self._variances())
        for kind, weights in self._date_weights(estimates).items():
            variance += (weights @ estimates[kind].profile_error) ** 2
        doubt = self._unchanged.unconverged_share
        for node, weight in self._node_weights().items():
            doubt += weight * (
                node.integral.unconverged_share if node.integral else not node.modes[0].converged
            )

        whole, log_posterior = estimates["everything"], self._mixture(estimates)
        loans = map(self._loan, self._curves["everything"].nodes)
        errors = np.array([np.hypot(loan.integral.error, loan.error) for loan in loans])
        return Evidence(
            log_evidence=self._with_ends(whole.log_evidence),
            log_evidence_error=self._with_ends(
                np.hypot(errors @ whole.shares, whole.profile_error), "error"
            ),
            log_posterior=log_posterior,
            log_bf=log_bayes_factor(log_posterior),
            log_bf_error=float(np.sqrt(variance)),
            kind_log_bf={
                kind: log_bayes_factor(self._with_ends(estimates[computed].log_evidence))
                for kind, computed in self._tested.items()
            },
            left_out=self._design.left_out,
            warnings=(_UNCONVERGED,) if doubt > 0.1 else (),
            tie_break=self._tie_break,
        )


_UNCONVERGED = (
    "Expectation propagation did not converge for parameter values that carry weight, so the "
    "evidence may be further off than its error says."
)
