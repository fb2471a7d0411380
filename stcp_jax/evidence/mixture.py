"""The curves of all kinds of change together: the evidence, and where its error comes from."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from stcp_jax.ep.points import Mode
from stcp_jax.evidence.curve import Curve, Estimate, Node
from stcp_jax.evidence.integral import Integral
from stcp_jax.evidence.profile import position
from stcp_jax.evidence.result import Evidence, log_bayes_factor
from stcp_jax.model.kinds import EVERYTHING, Kind

_UNCONVERGED = (
    "Expectation propagation did not converge for parameter values that carry weight, so the "
    "evidence may be further off than its error says."
)


class Ends(NamedTuple):
    """The integrals at t0 = 0 and t0 = T, which are one if V is present before a change."""

    changed_throughout: Integral
    unchanged: Integral

    def having(self, new_field: bool) -> Integral:
        """The one with the fields that a kind of change leaves after it."""
        return self.changed_throughout if new_field else self.unchanged


class Reference(NamedTuple):
    """L at a node is `offset` plus the log of an integral, which may be another node's."""

    integral: Integral
    offset: float
    error: float  # of the offset


class Mixture:
    """As the curves stand when it is made. `tested` names the curve of each kind that is tested.

    Up to a constant, with the K kinds equally likely,

        log p(t0 | y) = log prior(t0) + log (Σ exp L_kind(t0) / K),    0 < t0 < T

    With `laplace` no random draw counts.
    """

    def __init__(
        self,
        ends: Ends,
        curves: dict[Kind, Curve],
        tested: dict[Kind, Kind],
        log_prior: np.ndarray,
        laplace: bool = False,
    ) -> None:
        self._log_prior = log_prior
        self._ends, self._curves, self._tested, self._laplace = ends, curves, tested, laplace
        nodes = [node for curve in curves.values() for node in curve.nodes]
        self.references = {node: _reference(node, ends, nodes) for node in nodes}
        self.estimates: dict[Kind, Estimate] = {
            kind: curve.estimate([self._value(*self.references[node][:2]) for node in curve.nodes])
            for kind, curve in curves.items()
        }
        kinds = list(tested.values())
        rows = np.array([self.estimates[kind].log_evidence for kind in kinds]) + log_prior[1:-1]
        self.log_posterior = self._with_ends(logsumexp(rows, axis=0) - np.log(len(rows)))
        # The posterior over kinds and dates, given a change, and each node's share of it.
        joint = softmax(rows)
        self.weights = {kind: joint[[k == kind for k in kinds]].sum(axis=0) for kind in curves}
        self.node_weights: dict[Node, float] = {}
        for kind, curve in curves.items():
            shares = self.estimates[kind].shares @ self.weights[kind]
            self.node_weights |= zip(curve.nodes, shares, strict=True)

    def _value(self, integral: Integral, offset: float = 0.0) -> float:
        return offset + (integral.laplace if self._laplace else integral.log_value)

    def _with_ends(self, inner: np.ndarray) -> np.ndarray:
        first, last = map(self._value, self._ends)
        return np.concatenate([[first], inner, [last]])

    def integral_variances(self) -> dict[Integral, float]:
        """What each adds to the variance of the log Bayes factor. One on both sides cancels."""
        weights = defaultdict(float, {self._ends.unchanged: -1.0})
        for node, weight in self.node_weights.items():
            weights[self.references[node].integral] += weight
        return {integral: (weight * integral.error) ** 2 for integral, weight in weights.items()}

    def offset_errors(self) -> dict[Node, float]:
        """What each node's offset adds to the error, if they all err together."""
        return {n: weight * self.references[n].error for n, weight in self.node_weights.items()}

    def evidence(self) -> Evidence:
        by_profiles = [w @ self.estimates[kind].profile_error for kind, w in self.weights.items()]
        variance = sum(self.integral_variances().values()) + sum(self.offset_errors().values()) ** 2
        doubt = self._ends.unchanged.unconverged_share + sum(
            weight * (n.integral.unconverged_share if n.integral else not n.modes[0].converged)
            for n, weight in self.node_weights.items()
        )
        whole = self.estimates[EVERYTHING]
        references = [self.references[node] for node in self._curves[EVERYTHING].nodes]
        errors = np.array([np.hypot(r.integral.error, r.error) for r in references]) @ whole.shares
        first, last = (end.error for end in self._ends)
        return Evidence(
            log_evidence=self._with_ends(whole.log_evidence),
            log_evidence_error=np.r_[first, np.hypot(errors, whole.profile_error), last],
            log_posterior=self.log_posterior,
            log_prior=self._log_prior,
            log_bf=log_bayes_factor(self.log_posterior),
            log_bf_error=float(np.sqrt(variance + np.square(by_profiles).sum())),
            kind_log_bf={
                kind.name: log_bayes_factor(
                    self._with_ends(self.estimates[curve].log_evidence) + self._log_prior
                )
                for kind, curve in self._tested.items()
            },
            warnings=(_UNCONVERGED,) if doubt > 0.1 else (),
        )


def _reference(node: Node, ends: Ends, nodes: list[Node]) -> Reference:
    """A node without an integral takes the volume of ψ's posterior from the most similar one.

    The errors allowed for that are rules of thumb.
    """
    if node.integral is not None:
        return Reference(node.integral, 0.0, 0.0)
    mode = node.modes[0]
    end, n_times = ends.having(mode.model.new_field), mode.model.panel.n_times

    def error(integral: Integral) -> float:
        other = integral.modes[0]
        if integral is end:
            gain = abs(mode.log_density - other.log_density)
            return 1.2 if mode.model.new_field else min(0.2 + 0.03 * gain, 1.0)
        apart = abs(position(mode.t0, n_times) - position(other.t0, n_times))
        ours, theirs = (np.vstack(m.model.expand(m.free)[:2]) for m in (mode, other))
        return min(0.2 + 0.2 * apart + 0.5 * np.abs(ours - theirs).max(), 1.0)

    def log_mass(other: Mode) -> float:
        """With the Hessian that follows from the model and the date alone."""
        precision = end.modes[0].precision
        if other.model is not end.model:
            precision = other.model.inherited_precision(end.model, precision, other.t0, False)
        return other._replace(precision=precision).log_mass

    kin = [
        n.integral
        for n in nodes
        if n.integral and n.integral.model.new_field == mode.model.new_field
    ]
    integral = min([end, *kin], key=error)
    return Reference(integral, log_mass(mode) - log_mass(integral.modes[0]), error(integral))
