"""Local modes of the parameters at one changepoint, and the curvature around them.

EP's value and gradient are only as exact as it has converged, and each run starts from the last.
Library line searches assume a pure, exact function, so the climb is a small trust-region BFGS.
"""

import math
from typing import NamedTuple

import numpy as np

from stcp_jax.evidence.hypothesis import TOLERANCE, Hypothesis, Point

_MOST_STEPS = 60
_LONGEST_STEP = 0.8
_ENOUGH_GAIN = 0.04
# The prior alone has a precision of 1; a flat stretch of the density may show a little less.
_LEAST_PRECISION = 0.7


class Mode(NamedTuple):
    point: Point
    precision: np.ndarray
    measured: bool = False  # whether `precision` is from differences or only from the climb

    def newton_step(self, gradient: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.precision, gradient)

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the integral around this mode."""
        return self.point.log_density - np.linalg.slogdet(self.precision / (2 * math.pi))[1] / 2

    def squared_distance(self, scores: np.ndarray) -> float:
        offset = scores - self.point.scores
        return float(offset @ self.precision @ offset)


def climb(hypothesis: Hypothesis, start: Mode, best_known: float = -np.inf) -> Mode:
    """Climb from `start`, with less care the further this lies below `best_known`."""
    point, precision = start.point, start.precision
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
        trial = hypothesis.evaluate(point.t0, point.scores + step, point.approximation, tolerance)
        if np.isfinite(trial.log_density):
            precision = _updated(precision, step, point.gradient - trial.gradient)
        if trial.log_density > point.log_density - 10 * tolerance:
            point, longest = trial, min(_LONGEST_STEP, 2 * longest)
        else:
            longest = 0.4 * np.abs(step).max()
    return Mode(point, _floored(precision))


def measure(hypothesis: Hypothesis, mode: Mode) -> Mode:
    """Take the curvature from gradients about one sd away, and finish the climb with it."""
    for _ in range(3):
        point = mode.point
        point = hypothesis.evaluate(point.t0, point.scores, point.approximation, TOLERANCE / 10)
        values, vectors = np.linalg.eigh(mode.precision)
        steps = (vectors / np.sqrt(values)).T
        probes = [
            hypothesis.evaluate(point.t0, point.scores + step, point.approximation, TOLERANCE / 2)
            for step in steps
        ]
        if not np.isfinite([probe.log_density for probe in (point, *probes)]).all():
            return mode._replace(measured=True)
        whitened = np.array([point.gradient - probe.gradient for probe in probes]) @ steps.T
        root = vectors * np.sqrt(values)
        precision = _floored(root @ _floored(whitened, 0.1) @ root.T)
        mode = Mode(climb(hypothesis, Mode(point, precision)).point, precision, measured=True)
        if mode.point.log_density < point.log_density + 1:
            break
    return mode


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


def _floored(matrix: np.ndarray, least: float = _LEAST_PRECISION) -> np.ndarray:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.maximum(values, least)) @ vectors.T
