"""The integral over the parameters at one changepoint, by adaptive importance sampling."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t

from stcp_jax.evidence.hypothesis import TOLERANCE, Hypothesis
from stcp_jax.evidence.modes import Mode

_DEGREES_OF_FREEDOM = 7
# Laplace's approximation stands in, with this error, until there are this many draws.
_LAPLACE_ERROR = 1.0
LEAST_DRAWS = 6
# Draws converge EP less far than modes do: each is off by a few hundredths, either way.
_DRAW_TOLERANCE = 3 * TOLERANCE


class _Component(NamedTuple):
    mode: Mode
    centre: np.ndarray
    shape: np.ndarray
    share: float

    def law(self) -> multivariate_t:
        return multivariate_t(self.centre, self.shape, df=_DEGREES_OF_FREEDOM)


class Integral:
    """Draws come from Student's t laws, one a mode, which are refitted after every batch.

    A draw is weighted against the mixture of its own batch only. Later laws were fitted to it,
    and counting them would bias the estimate downwards.
    """

    def __init__(self, hypothesis: Hypothesis, modes: list[Mode], rng: np.random.Generator) -> None:
        self.hypothesis, self.modes, self._rng = hypothesis, modes, rng
        self.t0 = modes[0].point.t0
        shares = softmax([mode.log_mass for mode in modes])
        self._components = [
            _Component(mode, mode.point.scores, np.linalg.inv(mode.precision), share)
            for mode, share in zip(modes, shares, strict=True)
        ]
        if hypothesis.subject.small:
            # Little data leave long ridges that no mode shows: one law is as wide as the prior.
            wide = _Component(modes[0], modes[0].point.scores, np.eye(hypothesis.size), 0.25)
            self._components = [c._replace(share=0.75 * c.share) for c in self._components]
            self._components.append(wide)
        self._first = self._components
        self._batch: list[_Component] = []  # the laws just drawn from, with their shares
        self._scores = np.zeros((0, hypothesis.size))
        self._log_weights = np.zeros(0)
        self._converged = np.zeros(0, bool)

    @property
    def n_draws(self) -> int:
        return len(self._scores)

    @property
    def log_value(self) -> float:
        if self.n_draws >= LEAST_DRAWS and np.isfinite(self._log_weights).any():
            # Capping the weights trades a little bias for much less variance (Ionides, 2008).
            cap = logsumexp(self._log_weights) - np.log(self.n_draws) / 4
            return float(logsumexp(np.minimum(self._log_weights, cap)) - np.log(self.n_draws))
        return float(logsumexp([mode.log_mass + self._log_images(mode) for mode in self.modes]))

    @property
    def error(self) -> float:
        """The standard error of `log_value`."""
        if self.n_draws < LEAST_DRAWS or not np.isfinite(self._log_weights).any():
            return _LAPLACE_ERROR
        # Weights are skewed, so few draws tend to understate their spread: hence the jackknife,
        # and a floor of what even a good proposal would leave.
        weights = softmax(self._log_weights)
        without = np.log(np.maximum(1 - weights, 1e-3))
        jackknife = (self.n_draws - 1) * without.var()
        return float(np.sqrt(jackknife + 2 / self.n_draws))

    @property
    def unconverged_share(self) -> float:
        """How much of the estimate rests on runs of EP that failed or did not converge."""
        if not np.isfinite(self._log_weights).any():
            return float(not all(mode.point.converged for mode in self.modes))
        broken = np.mean(np.isinf(self._log_weights))
        return float(max(broken, softmax(self._log_weights) @ ~self._converged))

    def propose(self, n_draws: int) -> list[Callable[[], tuple]]:
        """The evaluations of one more batch, whose results go to `absorb` in the same order."""
        shares = np.array([component.share for component in self._components])
        shares = 0.8 * shares + 0.2 / len(shares)
        counts = np.diff(np.floor(np.cumsum([0, *shares]) * n_draws + 0.5)).astype(int)
        tasks: list[Callable[[], tuple]] = []
        self._batch = []
        for component, count in zip(self._components, counts, strict=True):
            if count:
                self._batch.append(component._replace(share=count / n_draws))
                draws = component.law().rvs(count, random_state=self._rng).reshape(count, -1)
                tasks += [partial(self._evaluate, component.mode, scores) for scores in draws]
        return tasks

    def _evaluate(self, mode: Mode, scores: np.ndarray) -> tuple[np.ndarray, float, bool]:
        point = self.hypothesis.evaluate(self.t0, scores, mode.start_for(scores), _DRAW_TOLERANCE)
        return scores, point.log_density, point.converged

    def absorb(self, results: list[tuple]) -> None:
        scores, log_densities, converged = zip(*results, strict=True)
        log_mixture = logsumexp(self._log_laws(self._batch, np.array(scores)), axis=(0, 1))
        self._scores = np.vstack([self._scores, *scores])
        self._log_weights = np.append(self._log_weights, np.array(log_densities) - log_mixture)
        self._converged = np.append(self._converged, converged)
        if np.isfinite(self._log_weights).any():
            self._refit()

    def _images(self, scores: np.ndarray) -> np.ndarray:
        mirror = self.hypothesis.mirror
        return np.stack([scores] + ([] if mirror is None else [scores[:, mirror]]))

    def _log_laws(self, components: list[_Component], scores: np.ndarray) -> np.ndarray:
        """(component, image, draw). The integrand is symmetric, so the mixture may be made so."""
        images = self._images(scores)
        terms = [
            np.log(c.share / len(images)) + c.law().logpdf(images).reshape(images.shape[:2])
            for c in components
        ]
        return np.array(terms)

    def _log_images(self, mode: Mode) -> float:
        """log 2 if the mode has a mirror image apart from itself."""
        mirror = self.hypothesis.mirror
        if mirror is None:
            return 0.0
        return float(np.log(2 - np.exp(-mode.squared_distance(mode.point.scores[mirror]) / 8)))

    def _refit(self) -> None:
        """Match each law's moments to the draws that it explains, shrunk towards Laplace's."""
        log_weights = self._log_weights - self._log_weights.max()
        weights = np.exp(log_weights)
        weights = np.minimum(weights, weights.mean() * np.sqrt(self.n_draws) / 2)
        weights *= weights.sum() / (weights**2).sum()  # now they sum to the effective count
        owned = softmax(self._log_laws(self._components, self._scores), axis=(0, 1)) * weights
        scores = self._images(self._scores).reshape(-1, self.hypothesis.size)
        prior_count = 2.0 + self.hypothesis.size
        refitted = []
        for first, mass in zip(self._first, owned.reshape(len(owned), -1), strict=True):
            total = mass.sum() + prior_count
            centre = (mass @ scores + prior_count * first.centre) / total
            offsets, moved = scores - centre, first.centre - centre
            spread = (offsets.T * mass) @ offsets
            spread += prior_count * (first.shape + np.outer(moved, moved))
            share = (mass.sum() + 4 * first.share + 1e-3) / (weights.sum() + 4)
            refitted.append(_Component(first.mode, centre, spread / total, share))
        total = sum(component.share for component in refitted)
        self._components = [c._replace(share=c.share / total) for c in refitted]
