"""L(t) for one kind of change, from nodes at a few changepoints and profiles in between."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp

from stcp_jax.ep.modes import leading, same_labels
from stcp_jax.ep.points import Mode, Start
from stcp_jax.evidence.integral import Integral
from stcp_jax.evidence.profile import Profile, peaks, position

# The variance that a profile adds over a unit of `position`: from its fixed factors, since the
# nearest check by dense EP, and from its fixed ψ, since the nearest node.
_FACTORS_VARIANCE = 0.25
_PSI_VARIANCE = 0.25
_CANDIDATES, _NEIGHBOURS = 3, 2
# A mode this far below another's profile is a lesser one, and says nothing of L there.
_OUTRANKED = 2.0
# What a check may find wrong with a profile.
_NEGLIGIBLE_ERROR, _FAR_OFF = 0.3, 3.0


class Estimate(NamedTuple):
    """Arrays over t0 = 1..T−1."""

    log_evidence: Float[np.ndarray, " date"]
    shares: Float[np.ndarray, "node date"]  # how much each node counts at each t0
    profile_error: Float[
        np.ndarray, " date"
    ]  # from carrying the nodes' values to other changepoints

    @property
    def best(self) -> int:
        return 1 + int(self.log_evidence.argmax())


class Node:
    """The modes at one changepoint, and how far off their profiles have proved."""

    def __init__(self, profiles: list[Profile]) -> None:
        self.t0 = profiles[0].mode.t0
        self.corrections = {self.t0: 0.0}
        self.integral: Integral | None = None  # if it has one of its own
        self.replace(profiles)

    def replace(self, profiles: list[Profile]) -> None:
        self.modes = leading([profile.mode for profile in profiles])
        self.profiles = [next(p for p in profiles if p.mode is mode) for mode in self.modes]
        self.height = self.modes[0].log_density

    def _log_shares(self) -> Float[np.ndarray, " mode"]:
        masses = np.array([m.log_mass if m.measured else m.log_density for m in self.modes])
        return masses - logsumexp(masses)

    def _shapes(self) -> Float[np.ndarray, "mode date+2"]:
        curves = np.array([p.curve - p.curve[self.t0] for p in self.profiles])
        return curves + self._log_shares()[:, None]

    def shape(self) -> Float[np.ndarray, " date"]:
        """L(t) − L(t0), for t = 1..T−1."""
        shape, checked = np.logaddexp.reduce(self._shapes()[:, 1:-1]), sorted(self.corrections)
        times = np.arange(1, len(shape) + 1)
        return shape + np.interp(times, checked, [self.corrections[t] for t in checked])

    def leader_at(self, t0: int) -> Profile:
        return self.profiles[int(self._shapes()[:, t0].argmax())]

    def correct(self, there: Mode) -> None:
        """By dense EP at another date, with the ψ of the mode that leads there."""
        mode, curve = self.leader_at(there.t0)
        error = there.log_density - mode.log_density - curve[there.t0] + curve[self.t0]
        self.corrections[there.t0] = float(error) if np.isfinite(error) else 0.0


class Curve:
    """Nodes along the span. Between two, L(t) is a blend of what each predicts."""

    def __init__(self, profiles: list[Profile]) -> None:
        self.model = profiles[0].mode.model
        self.n_times = self.model.panel.n_times
        self._positions = position(np.arange(1, self.n_times), self.n_times)
        self.nodes: list[Node] = []
        top = max(profiles, key=lambda profile: profile.mode.log_density)
        self.best = top.mode
        self.settle([p for p in profiles if p is top or not _outranked(p.mode, profiles)])
        # Where sites keep their level for long, a profile can be far off even a date or two away.
        close = [p for p in profiles if abs(p.mode.t0 - top.mode.t0) <= 3 * _NEIGHBOURS]
        self._doubt = max(
            abs(first.curve[second.mode.t0] - second.mode.log_density)
            for other in close
            if same_labels(other.mode, top.mode)
            for first, second in ((top, other), (other, top))
        )

    def settle(self, profiles: list[Profile]) -> None:
        """Add or replace the nodes at the changepoints of these profiles."""
        times = {profile.mode.t0 for profile in profiles}
        new = [Node([p for p in profiles if p.mode.t0 == t0]) for t0 in times]
        kept = [node for node in self.nodes if node.t0 not in times]
        self.nodes = sorted(kept + new, key=lambda node: node.t0)

    def estimate(self, values: list[float]) -> Estimate:
        """Given L at each node k: L(t) = Σ share_k(t) · (L(t_k) + shape_k(t)).

        The shares interpolate linearly in `position` between neighbouring nodes.
        """
        homes = self._positions[[node.t0 - 1 for node in self.nodes]]
        shares = np.array([np.interp(self._positions, homes, unit) for unit in np.eye(len(homes))])
        curves = np.array([node.shape() for node in self.nodes]) + np.array(values)[:, None]
        checked = np.zeros(shares.shape, bool)
        for row, node in zip(checked, self.nodes, strict=True):
            row[np.array(list(node.corrections)) - 1] = True
        # Where dense EP has checked one of the two predictions, the other does not count.
        trusted = shares * checked
        shares = np.where(trusted.any(axis=0), trusted, shares)
        shares /= shares.sum(axis=0)
        blend = np.sum(shares * curves, axis=0)
        disagreement = np.sum(shares * (curves - blend) ** 2, axis=0)
        to_check = self._distance(self._positions[trusted.any(axis=0)])
        variance = _FACTORS_VARIANCE * to_check + _PSI_VARIANCE * self._distance(homes)
        return Estimate(blend, shares, np.sqrt(variance + disagreement / 2))

    def _distance(self, positions: np.ndarray) -> np.ndarray:
        return np.abs(self._positions[:, None] - positions).min(axis=1)

    def owner(self, estimate: Estimate, t0: int) -> Node:
        return self.nodes[int(estimate.shares[:, t0 - 1].argmax())]

    def extension(self, estimate: Estimate, depth: float, reach: float) -> list[Start]:
        """Starts for a node at the best t0 within `depth` of the top with none in `reach`."""
        lonely = self._distance(self._positions[[node.t0 - 1 for node in self.nodes]]) > reach
        heights = np.where(lonely, estimate.log_evidence, -np.inf)
        # Where the profile proved far off, the best ψ is likely to differ as well.
        homes = [node.t0 for node in self.nodes]
        for t0, error in (item for node in self.nodes for item in node.corrections.items()):
            if error > _FAR_OFF and t0 not in homes:
                heights[t0 - 1] = estimate.log_evidence[t0 - 1] + error
        if heights.max() < estimate.log_evidence.max() - depth:
            return []
        t0 = int(heights.argmax()) + 1
        return [mode.start(t0=t0) for mode in self.owner(estimate, t0).modes[:2]]

    def unchecked(self, estimate: Estimate, depth: float, margin: int | None) -> list[int]:
        """The t0 that dense EP should check, most urgent first: those within `depth` of the top,
        and with a `margin` those that users see or that may be taken as a split."""
        heights, best = np.pad(estimate.log_evidence, 1, constant_values=-np.inf), estimate.best
        floor = heights[best] - depth
        errors = np.abs([*self.owner(estimate, best).corrections.values()])
        wanted = [best]
        if margin is not None:
            inner = heights[margin : len(heights) - margin]
            wanted += [margin + int(inner.argmax())] if len(inner) else []
            wanted += [t for t in peaks(heights)[:_CANDIDATES] if heights[t] > floor - 3]
            offsets = np.outer(range(1, _NEIGHBOURS + 1), [-1, 1]).ravel()
            beside = np.clip(best + offsets, 0, self.n_times)
            doubt = max(self._doubt, errors.max())
            wanted += [t for t in beside.tolist() if doubt > 1 and heights[t] + 2 * doubt > floor]
        # A profile that has passed a few checks is believed elsewhere.
        if len(errors) <= _CANDIDATES or errors.max() > _NEGLIGIBLE_ERROR:
            order = 1 + np.argsort(-heights[1:-1] - np.log(estimate.profile_error + 1e-9))
            wanted += order[heights[order] > floor].tolist()
        return [t for t in dict.fromkeys(wanted) if t not in self.owner(estimate, t).corrections]


def _outranked(mode: Mode, profiles: list[Profile]) -> bool:
    return any(
        other.log_density > mode.log_density
        and curve[mode.t0] > mode.log_density + _OUTRANKED
        and not (mode.finished and same_labels(mode, other))
        for other, curve in profiles
    )
