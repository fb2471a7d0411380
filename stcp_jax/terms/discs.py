"""Compact sets of sites, and the rough evidence of a term on each of them."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from stcp_jax.terms.path import Regression, by_time_point
from stcp_jax.terms.problem import SIZES
from stcp_jax.terms.shapes import BACKWARD, FORMS, Shapes

_DISC_SIZES = (3, 4, 6, 8, 11, 16, 22, 32, 45)
_MOST_SHARE = 0.6  # of the sites in a disc, which ties can take beyond its size
# Discs that share this much of their union tell of one change.
_LEAST_OVERLAP = 0.25
_MOST_TRIED = 2  # regions that get their exact evidence in one round
# The prior odds of one site's being in a region and not its disc, or the reverse.
_LOG_FLIP = np.log(0.03)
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


class Region(NamedTuple):
    mask: np.ndarray
    log_weight: float  # the prior of all the regions that it stands for


class Scan:
    """Every coarse shape on every disc.

    One backward pass gives the exact information of each step. Any other shape takes that of the
    steps that it is made of, times a factor that one disc gives for it. Where the scores of a form
    are more spread out than the model says, they are tempered to match (Efron, 2004).
    """

    def __init__(self, regression: Regression, times: np.ndarray, discs: Discs) -> None:
        self._discs, self._shapes = discs, (shapes := Shapes.of(times, coarse=True).both_ways)
        forward, backward = _step_information(regression, discs.masks)
        is_backward = shapes.kinds[:, None] == BACKWARD
        information = np.where(is_backward, *map(shapes.over_moves, (backward, forward)))
        information = np.maximum(information, 1e-9)

        probe = np.argsort(np.median(forward, axis=0), kind="stable")[3 * len(discs.masks) // 4]
        pattern = np.broadcast_to(discs.masks[probe], regression.residual.shape)
        exact = regression.by_time_point(pattern, by_time_point(regression.gains, pattern))[1]
        ratios, forms = shapes.quadratic(exact) / information[:, probe], np.unique(shapes.forms)
        for rows in (shapes.forms == form for form in forms):
            # Too little information would make a high score of noise, so the factor has a floor.
            information[rows] *= np.maximum(ratios[rows, None], max(np.median(ratios[rows]), 1e-9))
        self._information = information.astype(np.float32)

        # On a small panel one real term raises most scores, so the highest is taken out first.
        squares = self._pulls(regression) ** 2 / (1 + self._information)
        shape, disc = np.unravel_index(squares.argmax(), squares.shape)
        curve = shapes.values(shape)
        highest = curve[:, None, None] * self._refined(regression, curve, disc, 1.0)[0]
        squares = self._pulls(regression.with_columns(highest)) ** 2 / self._information
        dispersions = np.ones(len(forms))
        for k, form in enumerate(forms):
            # A score with little information, as at an outer level, is far from Gaussian.
            own = squares[shapes.forms == form][self._information[shapes.forms == form] > 1]
            dispersions[k] = max(np.median(own) / _MEDIAN_CHI_SQUARED, 1) if own.size else 1

        extents = np.log([duration or width for width, duration in FORMS])
        extents += [100 * (duration == 0) for _, duration in FORMS]
        self.dispersions = dispersions[np.abs(extents[:, None] - extents[forms]).argmin(axis=1)]

    def _pulls(self, regression: Regression) -> np.ndarray:
        return self._shapes.linear(regression.residual @ self._discs.masks.T).astype(np.float32)

    def best(self, regression: Regression, least: float) -> list[Region]:
        """A few that lie apart, and whose rough log evidence is above `least`.

        `regression` may have more columns than the first, which only the pulls allow for.
        """
        (masks, log_prior), shapes = self._discs, self._shapes
        tempering = self.dispersions[shapes.forms, None].astype(np.float32)
        pulls, information = self._pulls(regression) / tempering, self._information / tempering
        evidence = log_bayes_factors(pulls, information, SIZES) + log_prior.astype(np.float32)
        weighed = evidence + shapes.log_prior[:, None].astype(np.float32)
        top = weighed.max()
        by_disc = np.exp(weighed - top).sum(axis=0)
        found: list[Region] = []
        while len(found) < _MOST_TRIED and by_disc.any():
            disc = int(by_disc.argmax())
            shared = masks @ masks[disc]
            overlaps = shared >= _LEAST_OVERLAP * (masks.sum(axis=1) + shared[disc] - shared)
            overlaps &= by_disc > 0  # those that an earlier region stands for must not count twice
            if top + np.log(by_disc[overlaps].sum()) < least:
                break
            by_disc[overlaps], shape = 0, weighed[:, disc].argmax()
            alike = logsumexp(evidence[shape, overlaps]) - evidence[shape, disc]
            curve, dispersion = shapes.values(shape), float(tempering[shape, 0])
            mask, log_flips = self._refined(regression, curve, disc, dispersion, alike)
            found.append(Region(mask, log_prior[disc] + log_flips))
        return found

    def _refined(
        self,
        regression: Regression,
        curve: np.ndarray,
        disc: Any,
        dispersion: float,
        alike: float = 0.0,
    ) -> tuple[np.ndarray, float]:
        """Real regions are no discs: sites leave it, or join from its rim, while that pays.

        Also the log prior beside the disc's. Left as it is, it stands for the `alike` others.
        """
        pull, information = (x / dispersion for x in regression.by_site(curve))
        first, sizes = self._discs.masks[disc], self._discs.masks.sum(axis=1)
        around = self._discs.masks[sizes <= 2 * first.sum()]
        flips = np.diag(first @ around.T @ around > 0)[first @ around.T @ around > 0]

        def heights(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            changed = np.abs(masks - first).sum(axis=1)
            log_prior = np.where(changed, changed * _LOG_FLIP, alike)
            own = np.maximum((masks @ information * masks).sum(axis=1), 0)
            allowed = masks.sum(axis=1) >= _DISC_SIZES[0]
            return np.where(
                allowed, log_bayes_factors(masks @ pull, own, SIZES) + log_prior, -np.inf
            ), log_prior

        mask = first
        while True:
            masks = np.vstack([mask, np.abs(mask - flips)])
            height, log_prior = heights(masks)
            if not (best := height.argmax()):
                return mask, float(log_prior[0])
            mask = masks[best]


def _step_information(regression: Regression, masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(time − 1, disc): of being 1 from each later time point on, and of being 1 until then."""
    pairs = (masks[:, :, None] * masks[:, None]).reshape(len(masks), -1)
    after, with_whole = (
        regression.width**2 * gram.reshape(len(gram), -1) @ pairs.T
        for gram in regression.gains.step_grams()
    )
    before = after[0] + after - 2 * with_whole
    explained = np.cumsum(regression.explained[::-1], axis=0)[::-1] @ masks.T
    after -= (explained**2).sum(axis=1)
    before -= ((explained[0] - explained) ** 2).sum(axis=1)
    return np.maximum(after[1:], 1e-9), np.maximum(before[1:], 1e-9)
