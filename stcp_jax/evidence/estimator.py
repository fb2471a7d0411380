"""Spending runs of EP where they reduce the error of one span's evidence most."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.ep.batches import Engine
from stcp_jax.ep.change_model import ChangeModel
from stcp_jax.ep.hessians import with_hessians
from stcp_jax.ep.modes import find_modes, leading
from stcp_jax.ep.points import Mode
from stcp_jax.ep.quasi_newton import Effort
from stcp_jax.ep.span_data import SpanData
from stcp_jax.evidence.budget import Budget
from stcp_jax.evidence.curve import Curve, Node
from stcp_jax.evidence.exploration import better_unchanged, explore, unchanged_modes
from stcp_jax.evidence.integral import LEAST_DRAWS, Integral
from stcp_jax.evidence.mixture import Ends, Mixture
from stcp_jax.evidence.profile import with_profiles
from stcp_jax.evidence.result import Evidence, log_bayes_factor, log_date_prior
from stcp_jax.model.design import Design
from stcp_jax.model.kinds import EVERYTHING, LEVEL, Kind
from stcp_jax.model.priors import Prior

Progress = Callable[[float, str], None]

# Draws in a batch: for all integrals together, and for each that is short of `integral_error`.
_BATCH, _OWN_BATCH = 16, 200
_OWN_NODES = 8  # more than this many share the draws that this many would get
# At an effort of 1, for the integrals behind a log Bayes factor and again for the nodes' offsets.
_ENOUGH_ERROR = 0.7
_CHECK_TOLERANCE = 0.02


class Estimator:
    """Explores each kind of change when it is made; `refine` then lowers the error.

    Only the importance draws are random, so the seed has no say in which modes are found.
    """

    def __init__(
        self,
        panel: Panel,
        prior: Prior,
        kinds: Sequence[Kind],
        margin: int,
        seed: int,
        progress: Progress,
        budget: Budget,
        by_gaps: bool = False,
    ) -> None:
        self._log_prior = log_date_prior(panel.times) * by_gaps
        data, self._left_out = SpanData.of(panel, prior), Design.of(panel).left_out
        self._engine = Engine(data.trimmed(budget.rows) if budget.rows else data)
        self._rng, self._margin, self._progress = np.random.default_rng(seed), margin, progress
        self._budget, first = budget, prior.first_segment_field
        self._tie_break: np.ndarray | None = None

        progress(0.0, "no change")
        present = dict.fromkeys([True, first])
        ends = [
            ChangeModel(panel, prior, LEVEL, LEVEL.has_field(has_field)) for has_field in present
        ]
        modes = with_hessians(self._engine, unchanged_modes(self._engine, ends))
        integrals = [self._integral([m for m in modes if m.model is model]) for model in ends]
        self._ends = Ends(integrals[0], integrals[-1])

        progress(0.3, "looking for changes")
        self._tested = {kind: kind.acts_as(ends[0].has_slopes) for kind in kinds}
        models = [
            ChangeModel(panel, prior, kind, kind.has_field(first))
            for kind in dict.fromkeys([*self._tested.values(), EVERYTHING])
        ]
        profiles = explore(self._engine, {m: self._ends.having(m.new_field).modes for m in models})
        by_kind = {m.kind: [p for p in profiles if p.mode.model is m] for m in models}
        if not all(by_kind.values()):
            raise FloatingPointError("Expectation propagation broke down at every changepoint.")
        self._curves = {kind: Curve(own) for kind, own in by_kind.items()}

        known = self._ends.unchanged.modes
        tops = [self._curves[kind].best for kind in (LEVEL, EVERYTHING) if kind in by_kind]
        if better := better_unchanged(self._engine, known[0], tops):
            unchanged = self._integral(with_hessians(self._engine, better[:1]) + known)
            self._ends = Ends(unchanged if first else integrals[0], unchanged)

    def _integral(self, modes: list[Mode]) -> Integral:
        if not leading(modes):
            raise FloatingPointError("Expectation propagation broke down at every start.")
        return Integral(leading(modes), self._rng.spawn(1)[0], self._budget.wide)

    def _mixture(self, laplace: bool = False) -> Mixture:
        return Mixture(self._ends, self._curves, self._tested, self._log_prior, laplace)

    def evidence(self) -> Evidence:
        evidence = self._mixture().evidence()
        return replace(evidence, left_out=self._left_out, tie_break=self._tie_break)

    def refine(self, budget: Budget) -> None:
        """Check dates, add and measure nodes, then draw."""
        self._budget = budget
        self._progress(0.7, "checking the peaks")
        self._check()
        self._extend()
        self._measure()
        self._check()
        if self._tie_break is None:
            self._tie_break = self._mixture(laplace=True).log_posterior
        for batch in range(budget.batches):
            self._progress(0.85 + 0.15 * batch / budget.batches, "integrating")
            if not (wanted := self._allot()):
                break
            self._draw(wanted)

    def _depths(self, mixture: Mixture, depth: float) -> dict[Kind, float]:
        """`depth` for each kind's curve; less for a kind that is improbable."""
        shares = {kind: weights.sum() for kind, weights in mixture.weights.items()}
        shares[EVERYTHING] = max(shares[EVERYTHING], self._budget.least_share)
        return {kind: depth + np.log(share + 1e-12) for kind, share in shares.items()}

    def _check(self) -> None:
        """Correct the profiles by dense EP at the dates that carry most weight."""
        most = self._budget.most_checks
        for _ in range(2):
            mixture = self._mixture()
            depths, estimates = self._depths(mixture, self._budget.check_depth), mixture.estimates
            leader = max(self._tested.values(), key=depths.__getitem__)
            wanted: list[tuple[Node, int]] = []
            for kind, curve in self._curves.items():
                margin = self._margin if kind == leader else None
                dates = curve.unchecked(estimates[kind], depths[kind], margin)
                dates = dates[: most if kind == leader else most // 2 * int(depths[kind] > 2)]
                # The date that leads is worth a look for each other kind that matters.
                dates += [estimates[leader].best] * int(depths[kind] > 1)
                owners = {t0: curve.owner(estimates[kind], t0) for t0 in dates}
                wanted += [(node, t0) for t0, node in owners.items() if t0 not in node.corrections]
            if not wanted:
                break
            starts = [node.leader_at(t0).mode.start(t0=t0) for node, t0 in wanted]
            for (node, _), there in zip(
                wanted, self._engine.evaluate(starts, _CHECK_TOLERANCE), strict=True
            ):
                node.correct(there)

    def _extend(self) -> None:
        """Add nodes where dates with weight lie far from any, so that ψ is fitted there too."""
        for _ in range(self._budget.node_rounds):
            mixture = self._mixture()
            depths, starts = self._depths(mixture, self._budget.node_depth), []
            for kind, curve in self._curves.items():
                reach = self._budget.node_reach[curve.model.new_field]
                starts += curve.extension(mixture.estimates[kind], depths[kind], reach)
            profiles = with_profiles(self._engine, find_modes(self._engine, starts))
            if not profiles:
                break
            for curve in self._curves.values():
                curve.settle([p for p in profiles if p.mode.model is curve.model])

    def _measure(self) -> None:
        """Give an integral of their own to the nodes whose offsets matter."""
        depth = self._budget.mode_depth
        for _ in range(1 + self._budget.effort):
            if not (nodes := self._unmeasured(self._mixture())):
                break
            rough = [[p for p in n.profiles if p.curve[n.t0] > n.height - depth] for n in nodes]
            modes = iter(with_hessians(self._engine, [p.mode for own in rough for p in own]))
            for node, own in zip(nodes, rough, strict=True):
                node.replace([profile.through(next(modes)) for profile in own])
                node.integral = self._integral(node.modes)

    def _unmeasured(self, mixture: Mixture) -> list[Node]:
        depths = self._depths(mixture, self._budget.integral_depth)
        if high := [
            node
            for kind, (heights, *_) in mixture.estimates.items()
            for node in self._curves[kind].nodes
            if node.integral is None and heights[node.t0 - 1] > heights.max() - depths[kind]
        ]:
            return high
        errors = mixture.offset_errors()
        if sum(errors.values()) > _ENOUGH_ERROR / np.sqrt(self._budget.effort):
            return [max(errors, key=errors.__getitem__)]
        if log_bayes_factor(mixture.log_posterior) < 0:
            return []
        # The Bayes factor is good enough, but another date of a likely change may yet lead.
        weights = mixture.node_weights
        best = max(weights, key=weights.__getitem__)
        rivals = [
            node
            for node in self._curves[best.modes[0].model.kind].nodes
            if node is not best and node.integral is None
            if weights[node] * np.exp(3 * mixture.references[node].error) > weights[best]
        ]
        return sorted(rivals, key=weights.__getitem__)[-1:]

    def _allot(self) -> dict[Integral, int]:
        """The next batch of draws: for any integrals that are too rough in themselves, and
        otherwise shared out by how much variance each adds to the Bayes factor."""
        own = [node.integral for curve in self._curves.values() for node in curve.nodes]
        integrals = dict.fromkeys([*self._ends, *own])
        if rough := [i for i in integrals if i and i.error > self._budget.integral_error]:
            return dict.fromkeys(rough, _OWN_BATCH * _OWN_NODES // max(len(rough), _OWN_NODES))
        variances = self._mixture().integral_variances()
        if sum(variances.values()) < _ENOUGH_ERROR**2 / self._budget.effort:
            return {}
        roots = {integral: np.sqrt(variance) for integral, variance in variances.items()}
        counts = {i: _BATCH * root / sum(roots.values()) for i, root in roots.items()}
        return {i: max(round(count), LEAST_DRAWS) for i, count in counts.items() if count > 2}

    def _draw(self, counts: dict[Integral, int]) -> None:
        proposed = {integral: integral.propose(count) for integral, count in counts.items()}
        starts = [start for drawn in proposed.values() for start in drawn]
        heights = [i.typical_height(s.free) for i, drawn in proposed.items() for s in drawn]
        tolerance, weightless = self._budget.draw_tolerance, self._budget.weightless
        efforts = [Effort(0, tolerance, 0.0, floor=height - weightless) for height in heights]
        points = iter(self._engine.search(starts, efforts))
        for integral, drawn in proposed.items():
            integral.absorb([next(points) for _ in drawn])
