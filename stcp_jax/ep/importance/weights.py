"""Importance weights: their effective number, and Pareto smoothing (Vehtari et al., 2024)."""

import math

import numpy as np
from scipy.special import softmax


def effective_size(log_weights: np.ndarray) -> float:
    """(Σw)² / Σw², which is 0 if no draw has weight."""
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1 / np.sum(softmax(log_weights) ** 2))


def pareto_smoothed(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """The log weights with the largest set to the quantiles of a fitted Pareto tail, and its k.

    With k above 0.7 the weights have too heavy a tail for any estimate to be trusted.
    """
    count = math.ceil(min(len(log_weights) / 5, 3 * math.sqrt(len(log_weights))))
    below, *tail = np.argsort(log_weights)[-count - 1 :]
    if count < 5 or not np.isfinite(log_weights[below]):
        return log_weights, math.inf
    top = log_weights.max()
    threshold = math.exp(log_weights[below] - top)
    excess = np.exp(log_weights[tail] - top) - threshold
    if excess[count // 4] <= 0:  # a tail of equal weights, or one weight and nothing else
        return log_weights, -math.inf if threshold > 0.5 else math.inf
    k, scale = _generalised_pareto(excess)
    quantiles = scale * np.expm1(-k * np.log1p(-(np.arange(count) + 0.5) / count)) / k
    smoothed = log_weights.copy()
    smoothed[tail] = top + np.log(np.minimum(threshold + quantiles, 1.0))
    return smoothed, k


def _generalised_pareto(excess: np.ndarray) -> tuple[float, float]:
    """Shape and scale from sorted values (Zhang and Stephens, 2009), shrunk towards k = 0.5."""
    n = len(excess)
    grid = np.arange(30 + math.isqrt(n)) + 0.5
    quartile = excess[int(n / 4 + 0.5) - 1]
    thetas = 1 / excess[-1] + (1 - np.sqrt(len(grid) / grid)) / (3 * quartile)
    shapes = np.log1p(-np.outer(thetas, excess)).mean(axis=1)
    theta = softmax(n * (np.log(-thetas / shapes) - shapes - 1)) @ thetas
    k = float(np.log1p(-theta * excess).mean())
    return (n * k + 10 * 0.5) / (n + 10), float(-k / theta)


def systematic_counts(rng: np.random.Generator, log_weights: np.ndarray, total: int) -> np.ndarray:
    """How often each draw is taken among `total`: its expected count, rounded up or down."""
    edges = np.minimum(np.floor(total * np.cumsum(softmax(log_weights)) + rng.random()), total)
    edges[-1] = total
    return np.diff(edges, prepend=0).astype(int)
