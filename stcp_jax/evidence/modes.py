"""Local modes of the parameters at one changepoint, and the curvature around them.

EP's value and gradient are only as exact as it has converged, and each run starts from the last.
Library line searches assume a pure, exact function, so the climb is a small trust-region BFGS.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from stcp_jax.evidence.hypothesis import TOLERANCE, Hypothesis, Point, floored
from stcp_jax.evidence.propagation import Approximation
from stcp_jax.evidence.sites import Cavities
from stcp_jax.model.parallel import map_threads

_MOST_STEPS = 60
_LONGEST_STEP = 0.8
_ENOUGH_GAIN = 0.04
# The prior alone has a precision of 1; a flat stretch of the density may show a little less.
_LEAST_PRECISION = 0.7


class Mode(NamedTuple):
    point: Point
    precision: np.ndarray
    # Slopes in the scores of each cavity's mean and log variance. Only a mode whose precision
    # was measured by differences, and not just gathered on the climb, has them.
    drift: np.ndarray | None = None

    @property
    def measured(self) -> bool:
        return self.drift is not None

    def start_for(self, scores: np.ndarray) -> Approximation:
        """EP's state extrapolated to nearby scores, which saves about half of its passes."""
        sites, cavities = self.point.approximation
        if self.drift is None:
            return self.point.approximation
        mean, log_ratio = np.tensordot(scores - self.point.scores, self.drift, axes=1)
        variance = np.asarray(cavities.variance) * np.exp(np.clip(log_ratio, -1, 1))
        return Approximation(sites, Cavities(np.asarray(cavities.mean) + mean, variance))

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the integral around this mode."""
        return self.point.log_density - np.linalg.slogdet(self.precision / (2 * math.pi))[1] / 2

    def squared_distance(self, scores: np.ndarray) -> float:
        offset = scores - self.point.scores
        return float(offset @ self.precision @ offset)


def climb(hypothesis: Hypothesis, start: Mode, best_known: float = -np.inf) -> Mode:
    """Climb from `start`, with less care the further this lies below `best_known`."""
    point, precision, drift = start
    longest, calm = _LONGEST_STEP, 0
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(precision, point.gradient)
        gain = step @ point.gradient / 2
        enough = max(_ENOUGH_GAIN, 0.02 * (best_known - point.log_density))
        calm = calm + 1 if gain < enough else 0
        if calm > 1 or gain < enough / 10 or longest < 1e-3:
            break
        step *= min(1.0, longest / np.abs(step).max())
        tolerance = float(np.clip(0.005 * gain, TOLERANCE, 0.2))
        scores = point.scores + step
        warm = Mode(point, precision, drift).start_for(scores)
        trial = hypothesis.evaluate(point.t0, scores, warm, tolerance)
        if np.isfinite(trial.log_density):
            precision = _updated(precision, step, point.gradient - trial.gradient)
        if trial.log_density > point.log_density - 10 * tolerance:
            point, longest = trial, min(_LONGEST_STEP, 2 * longest)
        else:
            longest = 0.4 * np.abs(step).max()
    return Mode(point, floored(precision, _LEAST_PRECISION), drift)


def measure(hypothesis: Hypothesis, mode: Mode) -> Mode:
    """Take the curvature from gradients about one sd away, and finish the climb with it."""
    for _ in range(3):
        point = mode.point
        point = hypothesis.evaluate(point.t0, point.scores, point.approximation, TOLERANCE / 4)
        values, vectors = np.linalg.eigh(mode.precision)
        steps, root = (vectors / np.sqrt(values)).T, vectors * np.sqrt(values)
        probes = map_threads(partial(_probe, hypothesis, mode), point.scores + steps)
        moves = np.array([_cavity_logs(probe) - _cavity_logs(point) for probe in probes])
        if not np.isfinite([probe.log_density for probe in (point, *probes)]).all():
            return mode._replace(drift=np.zeros_like(moves))
        whitened = np.array([point.gradient - probe.gradient for probe in probes]) @ steps.T
        precision = floored(root @ floored(whitened, 0.1) @ root.T, _LEAST_PRECISION)
        mode = Mode(point, precision, np.tensordot(root, moves, axes=1))
        mode = mode._replace(point=climb(hypothesis, mode).point)
        if mode.point.log_density < point.log_density + 1:
            break
    return mode


def _probe(hypothesis: Hypothesis, mode: Mode, scores: np.ndarray) -> Point:
    return hypothesis.evaluate(mode.point.t0, scores, mode.start_for(scores))


def _cavity_logs(point: Point) -> np.ndarray:
    mean, variance = point.approximation.cavities
    return np.stack([np.asarray(mean), np.log(np.asarray(variance))])


def distinct(hypothesis: Hypothesis, modes: list[Mode]) -> list[Mode]:
    """The modes by falling height, less those that repeat a higher one or its mirror image."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.point.log_density):
        images = [mode.point.scores]
        if hypothesis.mirror is not None:
            images.append(mode.point.scores[hypothesis.mirror])
        if all(other.squared_distance(image) > 4 for other in kept for image in images):
            kept.append(mode)
    return kept


def _updated(precision: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = precision @ step
    curvature = step @ expected
    if step @ change < 0.2 * curvature:
        share = 0.8 * curvature / (curvature - step @ change)
        change = share * change + (1 - share) * expected
    gained = np.outer(change, change) / (step @ change)
    return precision + gained - np.outer(expected, expected) / curvature
