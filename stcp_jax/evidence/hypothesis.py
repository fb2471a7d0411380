"""One kind of change, or none, as a log density of the parameters that it leaves free."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import ndtri

from stcp_jax.data.distances import median_distance
from stcp_jax.data.panel import Panel
from stcp_jax.evidence.propagation import Approximation, first_approximation, propagate
from stcp_jax.evidence.scan import scan
from stcp_jax.evidence.smoother import Change
from stcp_jax.evidence.statespace import Span, restarted
from stcp_jax.model.design import Design
from stcp_jax.model.laws import Law
from stcp_jax.model.parallel import free_core
from stcp_jax.model.priors import Prior

# Where each field's three scores are, in the order of `Regimes.of`.
SHARED, BEFORE, AFTER = slice(0, 3), slice(3, 6), slice(6, 9)
# A mismatch that leaves the log evidence within a few hundredths of EP's fixed point.
TOLERANCE = 2e-3
_SMALL_PASS_COST = 8e-4
_LOG_2PI = math.log(2 * math.pi)


class Point(NamedTuple):
    """EP's result at one changepoint and one value of the free scores."""

    t0: int
    scores: np.ndarray
    log_density: float  # log p(y, scores | t0); −∞ where EP broke down
    gradient: np.ndarray
    approximation: Approximation
    converged: bool


@dataclass(eq=False)
class Subject:
    """A span, as the host and the device each hold it."""

    panel: Panel
    prior: Prior
    changepoints: Sequence[int] = ()  # if they are fixed and not searched for

    def __post_init__(self) -> None:
        self.span = Span.of(self.panel, self.prior, self.changepoints)
        self.design = Design.of(self.panel)
        self.cold = first_approximation(np.asarray(self.span.slices.levels))
        self.laws = jax.tree.map(np.asarray, self.span.laws)
        self._typical_distance = median_distance(np.asarray(self.span.distances))

    @property
    def pass_cost(self) -> float:
        """The arithmetic and overhead of one EP pass, in nominal seconds. Not a measured time,
        so that budgets, and with them results, are the same on every machine."""
        n_blocks, n_sites, n_fixed = self.span.sizes
        size = n_blocks * n_sites + n_fixed
        return 2e-4 + self.panel.n_times * (1.5e-5 + 1e-8 * size**2 + 2e-10 * size**2 * n_sites)

    @property
    def small(self) -> bool:
        """Whether data are so few that EP is nearly free and the parameters are barely pinned."""
        return self.pass_cost < _SMALL_PASS_COST

    @property
    def n_regimes(self) -> int:
        return max(2, 1 + len(self.changepoints))

    def scores_near(self, shared: tuple[float, float], own: tuple[float, float]) -> np.ndarray:
        """All scores, for unit fields with these decays per median distance and per step."""
        per_distance = 1 / self._typical_distance
        fields = np.array([[*shared, 1.0]] + [[*own, 1.0]] * self.n_regimes)
        fields = np.log(fields * [per_distance, 1, 1])
        n_omegas = self.n_regimes * len(self.panel.varying.names)
        omegas = np.full(n_omegas, math.log(0.01 * per_distance))
        gaps = np.full(self.panel.n_levels - 2, math.log(1.5))
        parts = zip(self.laws, (fields, omegas, gaps), strict=True)
        return np.concatenate([_score(law, log_values).ravel() for law, log_values in parts])


def _score(law: Law, log_value: np.ndarray) -> np.ndarray:
    offset = log_value - np.asarray(law.location)
    normal = np.clip(offset / np.where(law.sd > 0, law.sd, np.inf), -3, 3)
    return np.where(law.uniform, ndtri(np.minimum(np.exp(offset), 0.9)), normal)


class Hypothesis:
    """Ties the scores that a change of this kind leaves equal, and drops those without effect.

    `fields` says whether V is present in each regime. t0 is the last changepoint, which with no
    change is the span's length. Only a change of everything may follow earlier, fixed ones.
    """

    def __init__(self, subject: Subject, kind: str, fields: tuple[bool, ...]) -> None:
        self.subject, self.kind = subject, kind
        self.new_field = kind in ("covariance", "everything")
        self._has_field = np.array(fields)
        self._restarted = restarted(kind, subject.span.sizes)
        self._earlier = list(subject.changepoints[:-1])
        panel = subject.panel

        spatial = panel.has_extent
        each_field = np.array([spatial, True, subject.laws.field.sd[2] > 0])
        omegas = subject.design.varying_kept & spatial
        by_field = [each_field & present for present in (True, *fields)]
        gaps = np.ones(panel.n_levels - 2, bool)
        free = np.concatenate([*by_field, np.tile(omegas, len(fields)), gaps])
        source = np.arange(len(free))
        if not self.new_field:
            source[AFTER] = source[BEFORE]
        if kind in ("level", "covariance"):
            source[9 + len(omegas) : 9 + 2 * len(omegas)] -= len(omegas)
        self._slots = np.flatnonzero(free & (source == np.arange(len(free))))
        self._spread = (source[:, None] == self._slots).astype(float)

        # If V runs unbroken, swapping it with U changes nothing.
        self.mirror = None
        if all(fields) and not self.new_field:
            self.mirror = self.free(swap_fields(self.expand(np.arange(self.size)))).astype(int)

    @property
    def size(self) -> int:
        return len(self._slots)

    def expand(self, scores: np.ndarray) -> np.ndarray:
        return self._spread @ scores

    def free(self, all_scores: np.ndarray) -> np.ndarray:
        return all_scores[self._slots]

    def precision_guess(self, t0: int) -> np.ndarray:
        """A diagonal start for the optimiser, from how many cells inform each score."""
        panel, n_varying = self.subject.panel, len(self.subject.panel.varying.names)
        cells = np.cumsum([0, *(panel.levels > 0).sum(axis=1)])
        by_regime = np.diff(cells[[0, *self._earlier, t0, -1]])
        by_field = np.repeat([cells[-1], *by_regime], 3) * 0.02
        by_gap = np.bincount(panel.levels.ravel(), minlength=panel.n_levels + 1)[2:-1]
        information = np.concatenate(
            [by_field, np.full(len(by_regime) * n_varying, 0.1 * panel.n_sites), by_gap]
        )
        return np.diag(1 + information @ self._spread)

    def inherited_precision(
        self, unchanged: "Hypothesis", precision: np.ndarray, t0: int, swapped: bool
    ) -> np.ndarray:
        """A start for the optimiser, from the `precision` at a mode of `unchanged`.

        Each regime gets the share of that information that it has of the time.
        """
        n_varying, share = len(self.subject.panel.varying.names), t0 / self.subject.panel.n_times
        information = floored(precision - np.eye(len(precision)), 0.0)
        total = np.eye(self.size)
        for regime, (own, weight) in enumerate([(BEFORE, share), (AFTER, 1 - share)]):
            seen = self._spread.copy()
            roles = (own, SHARED) if swapped else (SHARED, own)
            seen[SHARED], seen[BEFORE] = (self._spread[role] for role in roles)
            seen[9 : 9 + n_varying] = self._spread[9 + regime * n_varying :][:n_varying]
            total += weight * unchanged.free(seen).T @ information @ unchanged.free(seen)
        return total

    def evaluate(
        self, t0: int, scores: np.ndarray, start: Approximation, tolerance: float = TOLERANCE
    ) -> Point:
        change = Change(np.array([*self._earlier, t0], np.int32), self._restarted)  # type: ignore[arg-type]
        arguments = (self.subject.span, self.expand(scores), self._has_field, change, start)
        with free_core:
            result = jax.block_until_ready(propagate(*arguments, np.float64(tolerance)))
        log_density = float(result.log_evidence) - (scores @ scores + self.size * _LOG_2PI) / 2
        gradient = np.asarray(result.gradient) @ self._spread - scores
        if not np.isfinite([log_density, *gradient]).all():
            return Point(t0, scores, -np.inf, np.zeros(self.size), start, False)
        converged = float(result.mismatch) <= max(tolerance, 10 * TOLERANCE)
        return Point(t0, scores, log_density, gradient, result.approximation, converged)

    def scan(self, scores: np.ndarray, approximation: Approximation) -> np.ndarray:
        """The shape of the log evidence over t0 = 0..T with these sites; −∞ at both ends."""
        subject, sites = self.subject, approximation.sites
        arguments = (subject.span, self.expand(scores), self._has_field, sites)
        with free_core:
            curve = np.asarray(scan(*arguments, kind=self.kind))
        inner = np.nan_to_num(curve[1 : subject.panel.n_times], nan=-np.inf)
        return np.pad(inner, 1, constant_values=-np.inf)


def floored(matrix: np.ndarray, least: float) -> np.ndarray:
    """The nearest symmetric matrix with no eigenvalue below `least`."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.maximum(values, least)) @ vectors.T


def swap_fields(all_scores: np.ndarray) -> np.ndarray:
    """Give U the scores of V after the change, and both Vs those of U."""
    swapped = all_scores.copy()
    swapped[SHARED] = all_scores[AFTER]
    swapped[BEFORE] = swapped[AFTER] = all_scores[SHARED]
    return swapped
