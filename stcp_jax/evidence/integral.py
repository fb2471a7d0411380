"""The integral over ψ at one changepoint, by adaptive importance sampling."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp, softmax

from stcp_jax.ep.points import Mode, Start
from stcp_jax.ep.student import Student

# Laplace's approximation stands in, with this error, until there are this many draws.
_LAPLACE_ERROR = 1.0
LEAST_DRAWS = 6


class _Component(NamedTuple):
    mode: Mode
    centre: Float[np.ndarray, " free"]
    shape: Float[np.ndarray, "free free"]
    share: float

    def draw_pairs(self, rng: np.random.Generator, count: int) -> Float[np.ndarray, "draw free"]:
        """Each draw is followed by its reflection, which cancels most of the posterior's skew."""
        offsets = Student(self.centre, self.shape).offsets(rng, count)
        return self.centre + np.hstack([offsets, -offsets]).reshape(2 * count, -1)

    def log_density(self, points: Float[np.ndarray, "*point free"]) -> Float[np.ndarray, "*point"]:
        return Student(self.centre, self.shape).log_density(points)


class Integral:
    """Draws come from Student's t proposals, one a mode, refitted after every batch.

        L(t0) = log ∫ p(y, x | t0) dx ≈ log mean of p(y, x_i | t0) / q(x_i),    x_i ~ q

    A draw is weighted against the mixture of its own batch only. Later proposals were fitted to it,
    and counting them would bias the estimate downwards.
    """

    def __init__(self, modes: list[Mode], rng: np.random.Generator, wide: bool) -> None:
        self.model, self.modes, self._rng = modes[0].model, modes, rng
        shares = softmax([mode.log_mass for mode in modes])
        shapes = [np.linalg.inv(self.model.softened(mode.precision, 0.3)) for mode in modes]
        self._components = list(map(_Component, modes, [m.free for m in modes], shapes, shares))
        if wide:
            # Little data leave long ridges that no mode shows, so one is as wide as the prior.
            broad = _Component(modes[0], modes[0].free, np.eye(self.model.size), 0.25)
            self._components = [c._replace(share=0.75 * c.share) for c in self._components]
            self._components.append(broad)
        self._first = self._components
        self._batch: list[_Component] = []  # the proposals just drawn from, with their shares
        self._draws = np.zeros((0, self.model.size))
        self._log_weights = np.zeros(0)
        self._converged = np.zeros(0, bool)

    @property
    def n_draws(self) -> int:
        return len(self._draws)

    @property
    def log_value(self) -> float:
        if self.n_draws >= LEAST_DRAWS and np.isfinite(self._log_weights).any():
            return float(logsumexp(self._capped()) - np.log(self.n_draws))
        return self.laplace

    def _capped(self) -> Float[np.ndarray, " draw"]:
        """Capping the log weights trades a little bias for much less variance (Ionides, 2008)."""
        return np.minimum(
            self._log_weights, logsumexp(self._log_weights) - np.log(self.n_draws) / 4
        )

    @property
    def laplace(self) -> float:
        return float(logsumexp([mode.log_mass + self._log_images(mode) for mode in self.modes]))

    @property
    def error(self) -> float:
        """The standard error of `log_value`."""
        if self.n_draws < LEAST_DRAWS or not np.isfinite(self._log_weights).any():
            return _LAPLACE_ERROR
        # Weights are skewed, so few draws tend to understate their spread: hence the jackknife,
        # and a floor of what even a good proposal would leave.
        weights = softmax(self._capped()).reshape(-1, 2).sum(axis=1)
        without = np.log(np.maximum(1 - weights, 0.2))
        jackknife = (len(weights) - 1) * without.var()
        return float(np.sqrt(jackknife + 1 / self.n_draws))

    @property
    def unconverged_share(self) -> float:
        """How much of the estimate rests on runs of EP that failed or did not converge."""
        if not np.isfinite(self._log_weights).any():
            return float(not all(mode.converged for mode in self.modes))
        broken = np.mean(np.isinf(self._log_weights))
        return float(max(broken, softmax(self._log_weights) @ ~self._converged))

    def propose(self, n_draws: int) -> list[Start]:
        """One more batch of draws, whose evaluations go to `absorb`."""
        shares = np.array([component.share for component in self._components])
        shares = 0.8 * shares + 0.2 / len(shares)
        n_pairs = (n_draws + 1) // 2
        counts = np.diff(np.floor(np.cumsum([0, *shares]) * n_pairs + 0.5)).astype(int)
        drawn = [(c, count) for c, count in zip(self._components, counts, strict=True) if count]
        self._batch = [component._replace(share=count / n_pairs) for component, count in drawn]
        return [
            c.mode.start(free=free) for c, count in drawn for free in c.draw_pairs(self._rng, count)
        ]

    def typical_height(self, free: Float[np.ndarray, " free"]) -> float:
        """The log density at which a draw of the last batch would have the mean weight."""
        return self.log_value + float(logsumexp(self._log_proposals(self._batch, free[None])))

    def absorb(self, points: list[Mode]) -> None:
        draws = np.array([point.free for point in points])
        log_mixture = logsumexp(self._log_proposals(self._batch, draws), axis=(0, 1))
        log_weights = np.array([point.log_density for point in points]) - log_mixture
        self._draws = np.vstack([self._draws, draws])
        self._log_weights = np.append(self._log_weights, log_weights)
        self._converged = np.append(self._converged, [point.converged for point in points])
        if np.isfinite(self._log_weights).any():
            self._refit()

    def _images(
        self, draws: Float[np.ndarray, "draw free"]
    ) -> Float[np.ndarray, "image draw free"]:
        mirror = self.model.mirror
        return np.stack([draws] + ([] if mirror is None else [draws[:, mirror]]))

    def _log_proposals(
        self, components: list[_Component], draws: Float[np.ndarray, "draw free"]
    ) -> Float[np.ndarray, "component image draw"]:
        """The integrand is symmetric, so the mixture may be made so."""
        images = self._images(draws)
        terms = [np.log(c.share / len(images)) + c.log_density(images) for c in components]
        return np.array(terms)

    def _log_images(self, mode: Mode) -> float:
        """log 2 if the mode has a mirror image apart from itself."""
        mirror = self.model.mirror
        if mirror is None:
            return 0.0
        return float(np.log(2 - np.exp(-mode.squared_distance(mode.free[mirror]) / 8)))

    def _refit(self) -> None:
        """Match each proposal's moments to the draws that it explains, shrunk towards Laplace's."""
        log_weights = self._log_weights - self._log_weights.max()
        weights = np.exp(log_weights)
        weights = np.minimum(weights, weights.mean() * np.sqrt(self.n_draws) / 2)
        weights *= weights.sum() / (weights**2).sum()  # now they sum to the effective count
        owned = softmax(self._log_proposals(self._components, self._draws), axis=(0, 1)) * weights
        draws = self._images(self._draws).reshape(-1, self.model.size)
        prior_count = 2.0 + self.model.size
        refitted = []
        for first, mass in zip(self._first, owned.reshape(len(owned), -1), strict=True):
            total = mass.sum() + prior_count
            centre = (mass @ draws + prior_count * first.centre) / total
            offsets, moved = draws - centre, first.centre - centre
            spread = (offsets.T * mass) @ offsets
            spread += prior_count * (first.shape + np.outer(moved, moved))
            share = (mass.sum() + 4 * first.share + 1e-3) / (weights.sum() + 4)
            refitted.append(first._replace(centre=centre, shape=spread / total, share=share))
        total = sum(component.share for component in refitted)
        self._components = [c._replace(share=c.share / total) for c in refitted]
