"""One chain of the sampler in section 3.2 of Rawat et al., with a method for each conditional."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, eigh, lapack
from scipy.special import ndtr

from stcp_jax.data.panel import Panel
from stcp_jax.model.priors import Prior
from stcp_jax.reference.univariate import slice_step, truncated_normal

# Keeps the correlation matrix invertible when two sites share a location.
_JITTER = 1e-8


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("A covariance matrix is not positive definite.")
    return factor


def _design_matrix(panel: Panel) -> sparse.csr_array:
    """X, with a row for each cell in order of time and then site, and columns for β0, β and γ."""
    cells = panel.levels.size
    fixed = np.nan_to_num(panel.covariates.values).reshape(cells, -1)
    varying = np.nan_to_num(panel.varying.values).reshape(cells, -1)
    site = sparse.vstack([sparse.eye_array(panel.n_sites)] * panel.n_times)
    blocks = [sparse.csr_array(np.column_stack([np.ones(cells), fixed]))]
    blocks += [site * column[:, None] for column in varying.T]
    return sparse.csr_array(sparse.hstack(blocks))


class Chain:
    """The current draw. Index 0 is before the change, or the field U; index 1 is after it, or V.

    `t0` is None to sample it, and T for the model with no change.
    """

    def __init__(self, panel: Panel, t0: int | None, prior: Prior, rng: np.random.Generator):
        self.rng, self.levels, self.distances = rng, panel.levels, panel.distances()
        self.n_times, self.n_sites = panel.levels.shape
        self.n_fixed, n_varying = 1 + len(panel.covariates.names), len(panel.varying.names)
        self.steps = np.diff(panel.times)
        self.cells_at = [np.flatnonzero(panel.levels == j) for j in range(panel.n_levels + 1)]
        self.kappa = prior.coefficient_variance(panel)
        self.upper = {name: law.upper for name, law in vars(prior).items() if hasattr(law, "upper")}
        self.samples_t0, self.n_segments = t0 is None, 1 if t0 == self.n_times else 2
        self.widths: dict[Any, float] = defaultdict(lambda: 1.0)
        self.adapting = False

        # A covariate that is constant over the cells that a segment can hold is left out of it.
        self.columns, self.designs = [], []
        for rows in (slice(None, t0), slice(t0, None)):
            cells = np.zeros(panel.levels.shape, dtype=bool)
            cells[rows] = panel.levels[rows] > 0
            by_site = np.repeat(panel.varying.informative(cells), self.n_sites)
            self.columns.append(np.r_[True, panel.covariates.informative(cells), by_site])
            self.designs.append(_design_matrix(panel)[:, np.flatnonzero(self.columns[-1])])
        self.cross_products: dict[tuple[int, int], tuple[sparse.csr_array, np.ndarray]] = {}

        # Algorithm 1: both fields at zero, and everything else at a random feasible value.
        self.fields = np.zeros((2, self.n_times, self.n_sites))
        self.t0 = int(rng.integers(self.n_times + 1)) if t0 is None else t0
        self.space_decay = rng.uniform(0, self.upper["space_decay"], 2)
        self.time_decay = rng.uniform(0, self.upper["time_decay"], 2)
        self.omega = rng.uniform(0, self.upper["slope_decay"], (2, n_varying))
        self.theta = rng.standard_normal((2, len(self.columns[0]))) * self.columns
        self.theta[:, self.n_fixed :] = 0
        gaps = rng.uniform(0.25, 1, panel.n_levels - 2) * min(2, self.upper["gap"])
        self.delta = np.r_[-np.inf, 0, np.cumsum(gaps), np.inf]
        self.regression = np.stack([self._regression(k) for k in range(2)])

    def sweep(self, adapt: bool = False) -> None:
        """Update every parameter once. `adapt` tunes the slice widths, so it is for warm-up."""
        self.adapting = adapt
        mean = self.mean()
        for j in range(2, len(self.delta) - 1):
            self.update_cutpoint(j, mean.ravel())
        self.update_latent(mean)
        for k in range(self.n_segments):
            self.update_coefficients(k)
        for k in range(self.n_segments):
            self.update_field_decays(k, *self.update_field(k))
        if self.samples_t0:
            self.update_t0()

    def mean(self) -> np.ndarray:
        """The mean of π: Xθ + U up to t0, and Xθ* + U + V after it."""
        after = self.regression[1, self.t0 :] + self.fields[1, self.t0 :]
        return self.fields[0] + np.concatenate([self.regression[0, : self.t0], after])

    def update_cutpoint(self, j: int, mean: np.ndarray) -> None:
        """δj with π integrated out. Only the cells at levels j and j + 1 depend on it."""
        previous, following = self.delta[j - 1], self.delta[j + 1]
        below, above = self.cells_at[j], self.cells_at[j + 1]
        means = mean[np.r_[below, above]]
        other_edge = np.repeat([previous, following], [len(below), len(above)]) - means
        side = np.where(other_edge > 0, -1.0, 1.0)  # Φ keeps its precision on the left
        other_tail = ndtr(side * other_edge)
        gap = self.upper["gap"]
        least = previous if math.isinf(following) else max(previous, following - gap)
        most = min(following, previous + gap)

        def log_density(cut: float) -> float:
            if not least < cut < most:
                return -math.inf
            return np.log(np.abs(ndtr(side * (cut - means)) - other_tail) + 1e-300).sum()

        self.delta[j] = self._slice(("delta", j), log_density, self.delta[j])

    def update_latent(self, mean: np.ndarray) -> None:
        """π, which is not truncated where the level is missing, and on the way log f(Y | rest)."""
        lower = np.r_[-np.inf, self.delta[:-1]][self.levels]
        upper = np.r_[np.inf, self.delta[1:]][self.levels]
        noise, log_masses = truncated_normal(self.rng, lower - mean, upper - mean)
        self.latent, self.log_likelihood = mean + noise, log_masses.sum()

    def update_coefficients(self, k: int) -> None:
        """θ or θ* from its normal conditional, then the decay ω of each varying slope."""
        rows = slice(self.t0, None) if k else slice(0, self.t0)
        if (k, self.t0) not in self.cross_products:
            part = self.designs[k][np.arange(self.levels.size).reshape(-1, self.n_sites)[rows].flat]
            self.cross_products[k, self.t0] = part.T.tocsr(), (part.T @ part).toarray()
        transposed, gram = self.cross_products[k, self.t0]
        varying = np.flatnonzero(self.columns[k][self.n_fixed :: self.n_sites])

        precision = gram.copy()
        start = self.columns[k][: self.n_fixed].sum()
        precision[:start, :start] += np.eye(start) / self.kappa
        for position, h in enumerate(varying):
            block = slice(start + position * self.n_sites, start + (position + 1) * self.n_sites)
            inverse, _ = lapack.dpotri(_cholesky(self._correlation(self.omega[k, h])), lower=True)
            precision[block, block] += inverse / self.kappa  # only the lower triangle is read
        factor = _cholesky(precision)
        residual = self.latent[rows] - self.fields[: k + 1, rows].sum(axis=0)
        whitened = blas.dtrsv(factor, transposed @ residual.ravel(), lower=True)
        whitened += self.rng.standard_normal(len(factor))
        self.theta[k, self.columns[k]] = blas.dtrsv(factor, whitened, lower=True, trans=1)
        self.regression[k] = self._regression(k)

        for h in varying:
            gamma = self.theta[k, self.n_fixed :].reshape(-1, self.n_sites)[h, :, None]
            density = self._spatial_log_density(gamma / math.sqrt(self.kappa), 1)
            self.omega[k, h] = self._decay("slope_decay", (k, h), density, self.omega[k, h])

    def update_field(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """U or V, one time slice after another. Returns it, and its spatially whitened form.

        One eigendecomposition of the spatial correlation makes every slice's conditional diagonal,
        and the time precision is tridiagonal, so a slice depends only on its two neighbours.
        """
        values, vectors = eigh(self._correlation(self.space_decay[k]), driver="evd")
        seen = (np.arange(self.n_times) >= k * self.t0)[:, None]
        residual = ((self.latent - self.mean() + self.fields[k]) * seen) @ vectors
        diagonal, coupling = self._time_precision(self.time_decay[k])
        variance = 1 / (diagonal[:, None] / values + seen)
        field = variance * residual + np.sqrt(variance) * self.rng.standard_normal(residual.shape)
        pull = variance / values
        field[:-1] += pull[:-1] * coupling[:, None] * (self.fields[k, 1:] @ vectors)
        for t, weight in enumerate(pull[1:] * coupling[:, None]):
            field[t + 1] += weight * field[t]
        self.fields[k] = field @ vectors.T
        return self.fields[k], field / np.sqrt(values)

    def update_field_decays(self, k: int, field: np.ndarray, whitened: np.ndarray) -> None:
        """φt and then φs of one field, each from statistics that are computed once."""
        squares, lagged = (whitened**2).sum(axis=1), (whitened[1:] * whitened[:-1]).sum(axis=1)

        def log_density(decay: float) -> float:
            diagonal, coupling = self._time_precision(decay)
            log_determinant = np.log(-np.expm1(-2 * decay * self.steps)).sum()
            return coupling @ lagged - (diagonal @ squares + self.n_sites * log_determinant) / 2

        self.time_decay[k] = self._decay("time_decay", k, log_density, self.time_decay[k])

        carry = np.exp(-self.time_decay[k] * self.steps)[:, None]
        shocks = np.vstack([field[:1], (field[1:] - carry * field[:-1]) / np.sqrt(1 - carry**2)])
        # The triangle of a QR decomposition has the same scatter matrix, in fewer columns.
        root = np.transpose(np.linalg.qr(shocks, mode="r"))
        density = self._spatial_log_density(root, self.n_times)
        self.space_decay[k] = self._decay("space_decay", k, density, self.space_decay[k])

    def update_t0(self) -> None:
        """t0 from its conditional on 0..T."""
        rest = self.latent - self.fields[0]
        before = ((rest - self.regression[0]) ** 2).sum(axis=1)
        after = ((rest - self.regression[1] - self.fields[1]) ** 2).sum(axis=1)
        log_weights = np.r_[0, np.cumsum(after - before) / 2]
        self.t0 = int(np.argmax(log_weights + self.rng.gumbel(size=len(log_weights))))

    def _regression(self, k: int) -> np.ndarray:
        return (self.designs[k] @ self.theta[k, self.columns[k]]).reshape(self.levels.shape)

    def _correlation(self, decay: float) -> np.ndarray:
        matrix = np.exp(math.log1p(-_JITTER) - decay * self.distances)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def _time_precision(self, decay: float) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal of the inverse time correlation, and minus its off-diagonal."""
        carry = np.exp(-decay * self.steps)
        coupling = carry / -np.expm1(-2 * decay * self.steps)
        diagonal = np.ones(self.n_times)
        diagonal[1:] += carry * coupling
        diagonal[:-1] += carry * coupling
        return diagonal, coupling

    def _spatial_log_density(self, root: np.ndarray, count: int) -> Callable[[float], float]:
        """The log likelihood of a decay, given `count` vectors whose scatter is root · root'."""

        def log_density(decay: float) -> float:
            factor = _cholesky(self._correlation(decay))
            whitened = blas.dtrsm(1.0, factor, root, lower=True)
            return -count * np.log(factor.diagonal()).sum() - (whitened**2).sum() / 2

        return log_density

    def _decay(
        self, name: str, which: object, log_likelihood: Callable[[float], float], start: float
    ) -> float:
        """Slice-sample the log of a decay whose prior is uniform."""
        limit = math.log(self.upper[name])

        def log_density(x: float) -> float:
            return log_likelihood(math.exp(x)) + x if x < limit else -math.inf

        return math.exp(self._slice((name, which), log_density, math.log(start)))

    def _slice(self, key: object, log_density: Callable[[float], float], start: float) -> float:
        draw = slice_step(self.rng, log_density, start, self.widths[key])
        if self.adapting:
            self.widths[key] += 0.05 * (4 * abs(draw - start) - self.widths[key])
        return draw
