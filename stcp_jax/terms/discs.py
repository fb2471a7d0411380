"""Compact sets of sites, and the rough evidence of a term on each of them."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from stcp_jax.terms.path import Regression, by_time_point
from stcp_jax.terms.problem import SIZES
from stcp_jax.terms.shapes import FORMS, Shapes

_DISC_SIZES = (3, 4, 6, 8, 11, 16, 22, 32, 45)
_MOST_SHARE = 0.6  # of the sites in a disc, which ties can take beyond its size
# Discs that share this much of their union tell of one change.
_LEAST_OVERLAP = 0.25
_MEDIAN_CHI_SQUARED = 0.455


class Discs(NamedTuple):
    """The distinct sets of the sites nearest to one site, up to half the panel."""

    masks: np.ndarray  # (disc, site), as numbers
    log_prior: np.ndarray  # each size has the same weight

    @classmethod
    def of(cls, distances: np.ndarray) -> Self:
        """Sites that are equally far are all in or all out, so their order cannot matter."""
        n = len(distances)
        sizes = np.array([size for size in _DISC_SIZES if 2 * size <= n], int)
        radii = np.sort(distances, axis=1)[:, sizes - 1]
        masks = (distances[:, None] <= radii[..., None] * (1 + 1e-6)).reshape(-1, n)
        masks = masks[masks.sum(axis=1) <= _MOST_SHARE * n]
        masks, counts = np.unique(masks, axis=0, return_counts=True)
        return cls(masks.astype(float), np.log(counts / max(counts.sum(), 1)))


def log_bayes_factors(pull: np.ndarray, information: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Of a term with this d'C⁻¹z and d'C⁻¹d, whose size is Gaussian with either of two sds."""

    def given(size: float) -> np.ndarray:
        spread = 1 + size**2 * information
        return ((size * pull) ** 2 / spread - np.log(spread)) / 2

    first, second = map(given, sizes.tolist())
    # As np.logaddexp would have it, which is several times slower.
    return np.maximum(first, second) + np.log((1 + np.exp(-np.abs(first - second))) / 2)


class BestDisc(NamedTuple):
    mask: np.ndarray
    log_weight: float  # the prior of the overlapping discs that it stands for
    log_evidence: float  # of a term on any disc


class Scan:
    """Every coarse shape on every disc.

    One backward pass gives the exact information of each step. Any other shape takes that of the
    steps that it is made of, times a factor that one disc gives for its form. Where the scores of
    a form are more spread out than the model says, they are tempered to match (Efron, 2004).
    """

    def __init__(self, regression: Regression, times: np.ndarray, discs: Discs) -> None:
        self._discs, self._shapes = discs, (shapes := Shapes.of(times, coarse=True))
        steps = regression.width**2 * regression.gains.step_information(discs.masks)
        later = np.cumsum(regression.explained[::-1], axis=0)[::-1] @ discs.masks.T
        steps = np.maximum(steps - (later**2).sum(axis=1), 1e-9)
        information = np.abs(np.diff(shapes.values(np.arange(len(shapes))), axis=1)) @ steps[1:]

        probe = np.argsort(np.median(steps, axis=0), kind="stable")[3 * len(discs.masks) // 4]
        pattern = np.broadcast_to(discs.masks[probe], regression.residual.shape)
        exact = regression.by_time_point(pattern, by_time_point(regression.gains, pattern))[1]
        ratios, forms = shapes.quadratic(exact) / information[:, probe], np.unique(shapes.forms)
        for form in forms:
            information[shapes.forms == form] *= max(np.median(ratios[shapes.forms == form]), 1e-9)

        # On a small panel one real term raises most scores, so the highest is taken out first.
        squares = self._pulls(regression) ** 2 / (1 + information)
        shape, disc = np.unravel_index(squares.argmax(), squares.shape)
        highest = shapes.values(shape)[:, None, None] * discs.masks[disc]
        squares = self._pulls(regression.with_columns(highest)) ** 2 / information
        dispersions = {}
        for form in forms:
            # A score with little information, as at an outer level, is far from Gaussian.
            own = squares[(shapes.forms == form)[:, None] & (information > 1)]
            dispersions[form] = np.median(own) / _MEDIAN_CHI_SQUARED if own.size else 1.0

        extents = np.log([duration or width for width, duration in FORMS])
        extents += [100 * (duration == 0) for _, duration in FORMS]
        nearest = np.abs(extents[:, None] - extents[list(dispersions)]).argmin(axis=1)
        self.dispersions = np.maximum(np.array(list(dispersions.values()))[nearest], 1)  # by form
        self._tempering = self.dispersions[shapes.forms, None].astype(np.float32)
        self._information = information.astype(np.float32) / self._tempering

    def _pulls(self, regression: Regression) -> np.ndarray:
        return self._shapes.linear(regression.residual @ self._discs.masks.T).astype(np.float32)

    def best(self, regression: Regression) -> BestDisc:
        """`regression` may have more columns than the first, which only the pulls allow for."""
        masks, log_prior = self._discs
        pulls = self._pulls(regression) / self._tempering
        evidence = log_bayes_factors(pulls, self._information, SIZES) + log_prior.astype(np.float32)
        weighed = evidence + self._shapes.log_prior[:, None].astype(np.float32)
        shape, disc = np.unravel_index(weighed.argmax(), weighed.shape)
        shared = masks @ masks[disc]
        overlaps = shared >= _LEAST_OVERLAP * (masks.sum(axis=1) + shared[disc] - shared)
        alike = logsumexp(evidence[shape, overlaps]) - evidence[shape, disc]
        top = weighed[shape, disc]
        total = top + np.log(np.exp(weighed - top).sum())
        return BestDisc(masks[disc], log_prior[disc] + alike, float(total))
