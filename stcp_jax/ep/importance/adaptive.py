"""Adaptive importance sampling of ψ, with rejection control (Liu, Chen and Wong, 1998).

Thousands of candidates come from a mixture q. Each is kept with a chance a, in proportion to the
emulator's guess at its weight, and only those kept are run through EP. The weight p / (q·a) is
valid whatever the emulator says, and nearly constant where it is right.

A draw is weighted against the proposal of its own round only. Later ones were fitted to it, and
counting them would flatter the diagnostics.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp, softmax

from stcp_jax.ep.batches import Engine
from stcp_jax.ep.factors import Factors
from stcp_jax.ep.importance.emulator import Emulator
from stcp_jax.ep.importance.features import Contrasts
from stcp_jax.ep.importance.mixture import Mixture
from stcp_jax.ep.importance.warm_starts import WarmStarts
from stcp_jax.ep.importance.weights import effective_size, pareto_smoothed
from stcp_jax.ep.points import Mode
from stcp_jax.ep.quasi_newton import Effort
from stcp_jax.ep.student import Student

_FIRST_DRAWS, _DRAWS = 24, 64  # runs of EP in the first round and, at most, in a later one
_CANDIDATES, _COMPONENTS = 6000, 8
_TOLERANCE = 0.02
_WEIGHTLESS = 5.0  # how far a log weight may lie below the mean before its value stops mattering
# The share of the runs that goes by each power of the guess. The lower ones guard against its
# being too low, and the last keeps every weight within ten times p / q (Hesterberg, 1995).
_SHARE_BY_POWER = {1.0: 0.75, 0.5: 0.15, 0.0: 0.1}


class Weighted(NamedTuple):
    """One draw of ψ."""

    free: np.ndarray
    log_weight: float
    converged: bool
    factors: Factors | None  # EP's, unless the draw has no weight


class Sample(NamedTuple):
    draws: list[Weighted]
    log_weights: np.ndarray  # Pareto smoothed
    ess: float
    pareto_k: float

    @classmethod
    def of(cls, draws: list[Weighted]) -> "Sample":
        raw = np.array([draw.log_weight for draw in draws])
        smoothed, k = pareto_smoothed(raw)
        return cls(draws, smoothed, min(effective_size(raw), effective_size(smoothed)), k)

    @property
    def unconverged_share(self) -> float:
        """How much of the weight rests on runs of EP that failed or did not converge."""
        broken = np.mean(np.isinf(self.log_weights))
        unconverged = [not draw.converged for draw in self.draws]
        return float(max(broken, softmax(self.log_weights) @ unconverged))


def laplace_mixture(modes: Sequence[Mode]) -> Mixture:
    shapes = [np.linalg.inv(mode.model.softened(mode.precision, 0.3)) for mode in modes]
    components = [Student(mode.free, shape) for mode, shape in zip(modes, shapes, strict=True)]
    return Mixture(components, softmax([mode.log_mass for mode in modes]))


class AdaptiveSampler:
    def __init__(
        self, engine: Engine, modes: Sequence[Mode], contrasts: Contrasts, rng: np.random.Generator
    ) -> None:
        self._engine, self._mode, self._rng = engine, modes[0], rng
        laplace = laplace_mixture(modes)
        self._laplace = laplace._replace(shares=0.5 * laplace.shares + 0.5 / len(modes))
        self._mixture = self._laplace.split(rng, max(2, _COMPONENTS // len(modes)))
        self._emulator = Emulator(contrasts, *laplace.components[0])
        self._starts = WarmStarts(contrasts)
        self._known: list[tuple[np.ndarray, float, np.ndarray]] = []
        self._rounds: list[list[Weighted]] = []
        self._log_mass = float(logsumexp([mode.log_mass for mode in modes]))
        self._learn(modes)

    @property
    def n_runs(self) -> int:
        return sum(map(len, self._rounds))

    def sample(self) -> Sample:
        """The latest rounds, as far back as they add to the effective size.

        The first had no rejection control, and its few wide weights would pass for a heavy tail.
        """
        rounds = self._rounds[1:] or self._rounds
        pools = [list(chain(*rounds[first:])) for first in range(len(rounds))]
        return max(map(Sample.of, pools), key=lambda sample: sample.ess)

    def advance(self) -> None:
        """One more round."""
        if self._rounds:
            free, log_proposal = self._propose(min(_DRAWS, self.n_runs))
        else:
            free = self._laplace.draw(self._rng, _FIRST_DRAWS + 6 * len(self._laplace.shares))
            log_proposal = self._log_density(self._laplace, free)
        starts = [
            self._mode.start(free=point, approximation=approximation)
            for point, approximation in zip(free, self._starts.at(free), strict=True)
        ]
        floors = self._log_mass + log_proposal - _WEIGHTLESS
        found = self._engine.search(starts, [Effort(0, _TOLERANCE, 0.0, floor=f) for f in floors])
        log_weights = np.array([point.log_density for point in found]) - log_proposal
        self._rounds.append(list(map(self._weighted, found, log_weights)))
        self._learn(found)
        if np.isfinite(log_weights).any():
            smoothed = self.sample().log_weights
            self._log_mass = float(logsumexp(smoothed) - np.log(len(smoothed)))

    def _weighted(self, point: Mode, log_weight: float) -> Weighted:
        factors = jax.tree.map(np.float32, point.factors) if np.isfinite(log_weight) else None
        return Weighted(point.free, log_weight, point.converged, factors)

    def _learn(self, points: Sequence[Mode]) -> None:
        sound = [point for point in points if np.isfinite(point.log_density)]
        self._known += [(point.free, point.log_density, point.gradient) for point in sound]
        if settled := [point for point in sound if point.converged] or sound:
            self._starts.add(settled)

    def _log_density(self, mixture: Mixture, points: np.ndarray) -> np.ndarray:
        """The posterior is the same at a mirror image, so the mixture may be made so too."""
        mirror = self._mode.model.mirror
        images = [points] if mirror is None else [points, points[:, mirror]]
        return logsumexp([mixture.log_terms(x) for x in images], axis=(0, 1)) - np.log(len(images))

    def _candidates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draws, their log density under the proposal, and the emulator's log weights."""
        proposal = self._mixture.joined(self._laplace, 0.1)
        points = proposal.draw(self._rng, _CANDIDATES)
        log_proposal = self._log_density(proposal, points)
        return points, log_proposal, self._emulator(points) - log_proposal

    def _propose(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """About `count` points, and the log of the density that they are drawn from."""
        self._emulator.fit(*map(np.array, zip(*self._known, strict=True)))
        for _ in range(2):
            points, _, guesses = self._candidates()
            self._mixture = self._mixture.refitted(points, guesses)
        points, log_proposal, guesses = self._candidates()
        wanted = sum(share * softmax(power * guesses) for power, share in _SHARE_BY_POWER.items())
        chances = np.minimum(count * wanted, 1.0)
        for _ in range(5):  # what the cap at 1 took is given to the others
            chances = np.minimum(chances * count / chances.sum(), 1.0)
        # Systematic selection keeps each chance, and makes the count exact.
        kept = np.diff(np.floor(np.cumsum(chances) + self._rng.random()), prepend=0) > 0
        self._mixture = self._mixture.refitted(points, guesses)
        return points[kept], log_proposal[kept] + np.log(chances[kept] * len(points) / kept.sum())
