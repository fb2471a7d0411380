"""EP's factors as a linear model, averaged over a grid of priors for its coefficients."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from stcp_jax.statespace.gains import Gains
from stcp_jax.terms.path import inner


class Grid(NamedTuple):
    """Each row is one prior, under which the coefficients are independent and Gaussian."""

    sds: np.ndarray  # (row, column); 0 leaves a column out
    log_prior: np.ndarray

    @classmethod
    def fixed(cls, sds: np.ndarray) -> "Grid":
        return cls(sds[None], np.zeros(1))

    @classmethod
    def shared(cls, count: int, chances: dict[float, float]) -> "Grid":
        """`count` columns with one sd, which takes these values with these chances."""
        return cls(np.outer(list(chances), np.ones(count)), np.log(list(chances.values())))

    def beside(self, other: "Grid") -> "Grid":
        """These columns and then the other's, with every pair of rows."""
        left, right = np.indices((len(self.sds), len(other.sds))).reshape(2, -1)
        sds = np.hstack([self.sds[left], other.sds[right]])
        return Grid(sds, self.log_prior[left] + other.log_prior[right])


class GridRegression:
    """Columns are (time, column, site). Each `nuisance` coefficient has a prior sd of 1."""

    def __init__(
        self, gains: Gains, observations: np.ndarray, nuisance: np.ndarray, columns: np.ndarray
    ) -> None:
        stacked = np.concatenate([observations[:, None], columns, nuisance], axis=1)
        self._observations, self._solved = observations, gains.solve(stacked)
        self._precision, gram, size = (
            gains.precision,
            inner(stacked, self._solved),
            columns.shape[1],
        )
        own, rest = slice(1 + size), slice(1 + size, None)
        self._covariance = np.linalg.inv(gram[rest, rest] + np.eye(nuisance.shape[1]))
        self._pulls = self._covariance @ gram[rest, own]
        self._gram = gram[own, own] - gram[own, rest] @ self._pulls

    def _factors(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the root of the scaled coefficients' precision, and their whitened mean."""
        scaled = grid.sds[:, :, None] * self._gram[1:, 1:] * grid.sds[:, None]
        roots = np.linalg.cholesky(scaled + np.eye(grid.sds.shape[1]))
        return roots, np.linalg.solve(roots, (grid.sds * self._gram[0, 1:])[..., None])[..., 0]

    def log_posterior(self, grid: Grid) -> np.ndarray:
        """Each row's prior times its Bayes factor against no columns at all."""
        roots, whitened = self._factors(grid)
        determinants = np.log(np.einsum("rkk->rk", roots)).sum(axis=1)
        return grid.log_prior + (whitened**2).sum(axis=1) / 2 - determinants

    def log_evidence(self, grid: Grid) -> float:
        return float(logsumexp(self.log_posterior(grid)) - logsumexp(grid.log_prior))

    def moments(self, sds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' mean and covariance under one prior."""
        covariance = np.linalg.inv(self._gram[1:, 1:] + np.diag(sds**-2.0))
        return covariance @ self._gram[0, 1:], covariance

    def nuisance_moments(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their mean and variance, given these other `coefficients`."""
        return self._pulls @ np.append(1, -coefficients), np.diag(self._covariance)

    def draw(self, grid: Grid, count: int, rng: np.random.Generator) -> np.ndarray:
        """(draw, column) coefficients."""
        counts = rng.multinomial(count, softmax(self.log_posterior(grid)))
        drawn = Grid(grid.sds[counts > 0], grid.log_prior[counts > 0])
        rows = zip(drawn.sds, *self._factors(drawn), counts[counts > 0], strict=True)
        return np.vstack(
            [
                sds * np.linalg.solve(root.T, rng.normal(mean, 1, (n, len(mean))).T).T
                for sds, root, mean, n in rows
            ]
        )

    def latent_means(
        self, coefficients: np.ndarray, cells: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(draw, cell): E[f] at the (time, site) mask `cells`, given each draw and a new nuisance.

        With factors of variance D and a covariance C in all, that is z − D·C⁻¹(z − Xβ).
        """
        signed = np.insert(-coefficients, 0, 1.0, axis=1)
        noise = rng.standard_normal((len(signed), len(self._covariance)))
        nuisance = signed @ self._pulls.T + noise @ np.linalg.cholesky(self._covariance).T
        left = np.hstack([signed, -nuisance]) @ self._solved.swapaxes(0, 1)[:, cells]
        return self._observations[cells] - left / self._precision[cells]
