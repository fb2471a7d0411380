"""The multivariate Student's t of the importance samplers' proposals.

It is written out because scipy.stats takes longer to import than a span takes to test.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

DEGREES = 9  # of freedom


class Student(NamedTuple):
    centre: np.ndarray
    shape: np.ndarray

    def offsets(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draws, less the centre."""
        normal = rng.normal(size=(count, len(self.centre))) @ np.linalg.cholesky(self.shape).T
        return normal * np.sqrt(DEGREES / rng.chisquare(DEGREES, (count, 1)))

    def squared_distances(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.centre
        return np.einsum("...i,...i", offsets @ np.linalg.inv(self.shape), offsets)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        size, nu = len(self.centre), DEGREES
        constant = gammaln((nu + size) / 2) - gammaln(nu / 2)
        constant -= np.linalg.slogdet(nu * np.pi * self.shape)[1] / 2
        return constant - (nu + size) / 2 * np.log1p(self.squared_distances(points) / nu)
