"""A mixture of Student's t, adapted to weighted draws by EM (Cappé et al., 2008)."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp, softmax

from stcp_jax.ep.importance.weights import effective_size
from stcp_jax.ep.student import Student


class Mixture(NamedTuple):
    components: list[Student]
    shares: Float[np.ndarray, " component"]

    def draw(self, rng: np.random.Generator, count: int) -> Float[np.ndarray, "count free"]:
        counts = rng.multinomial(count, self.shares)
        parts = zip(self.components, counts, strict=True)
        return np.vstack([part.centre + part.offsets(rng, n) for part, n in parts])

    def log_terms(
        self, points: Float[np.ndarray, "point free"]
    ) -> Float[np.ndarray, "component point"]:
        """The logs of the terms that add up to the density."""
        return np.log(self.shares)[:, None] + [c.log_density(points) for c in self.components]

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        shares = np.concatenate([(1 - share) * self.shares, share * other.shares])
        return Mixture(self.components + other.components, shares)

    def split(self, rng: np.random.Generator, parts: int) -> Self:
        """Each component as several, set a little apart so that EM can bend them along a ridge."""
        components = [
            Student(whole.centre + offset / 3, whole.shape)
            for whole in self.components
            for offset in whole.offsets(rng, parts)
        ]
        return type(self)(components, np.repeat(self.shares / parts, parts))

    def refitted(
        self, points: Float[np.ndarray, "point free"], log_weights: Float[np.ndarray, " point"]
    ) -> Self:
        """One step of EM, in which a component that explains few draws stays near where it was.

        The shape takes the draws' whole covariance, so that the tails are heavier than theirs.
        """
        weights = softmax(log_weights)
        weights = np.minimum(weights, 1 / np.sqrt(len(weights)) / 4)
        heavy = weights > 0.05 * weights.mean()
        points, weights = points[heavy], weights[heavy] / weights[heavy].sum()
        terms = self.log_terms(points)
        owned = np.exp(terms - logsumexp(terms, axis=0)) * weights + 1e-300
        components = []
        for old, mass in zip(self.components, owned, strict=True):
            count = effective_size(np.log(mass))
            mass = mass / mass.sum() * count / (count + 2 * len(old.centre))
            kept = 1 - mass.sum()
            centre = mass @ points + kept * old.centre
            offsets, moved = points - centre, old.centre - centre
            shape = (offsets.T * mass) @ offsets + kept * (old.shape + np.outer(moved, moved))
            components.append(Student(centre, shape))
        return type(self)(components, 0.9 * owned.sum(axis=1) + 0.1 / len(components))
