"""The paper's joint density and normal conditionals by dense algebra, with nothing reused."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from stcp_jax.data.panel import Panel


@dataclass
class Draw:
    """Every parameter of M1. Along an axis of length 2: before and after, or U and V."""

    panel: Panel
    t0: int
    theta: np.ndarray
    fields: np.ndarray
    latent: np.ndarray
    edges: np.ndarray  # δ0 to δm
    omega: np.ndarray
    space_decay: np.ndarray
    time_decay: np.ndarray

    @classmethod
    def arbitrary(cls, panel, t0):
        rng = np.random.default_rng(1)
        n_varying = len(panel.varying.names)
        size = 1 + len(panel.covariates.names) + n_varying * panel.n_sites
        return cls(
            panel,
            t0,
            theta=0.5 * rng.standard_normal((2, size)),
            fields=rng.standard_normal((2, *panel.levels.shape)),
            latent=1 + 2 * rng.standard_normal(panel.levels.shape),
            edges=np.array([-np.inf, 0.0, 1.1, 2.9, np.inf]),
            omega=rng.uniform(0.1, 1, (2, n_varying)),
            space_decay=np.array([0.3, 0.8]),
            time_decay=np.array([0.2, 0.9]),
        )

    def design(self):
        """X by (time, site, coefficient)."""
        panel = self.panel
        by_site = np.einsum("tih,ij->tihj", panel.varying.values, np.eye(panel.n_sites))
        parts = np.ones(panel.levels.shape), panel.covariates.values, by_site
        return np.concatenate([part.reshape(*panel.levels.shape, -1) for part in parts], axis=-1)

    def mean(self, t0=None):
        after = np.arange(self.panel.n_times)[:, None] >= (self.t0 if t0 is None else t0)
        x, (u, v) = self.design(), self.fields
        return np.where(after, x @ self.theta[1] + u + v, x @ self.theta[0] + u)

    def log_likelihood(self, edges=None):
        edges, seen = self.edges if edges is None else edges, self.panel.levels > 0
        levels, law = self.panel.levels[seen], stats.norm(self.mean()[seen])
        from_left = law.cdf(edges[levels]) - law.cdf(edges[levels - 1])
        from_right = law.sf(edges[levels - 1]) - law.sf(edges[levels])
        return np.log(np.where(edges[levels - 1] > law.mean(), from_right, from_left)).sum()

    def field_covariance(self, space_decay, time_decay):
        lags = np.abs(self.panel.times[:, None] - self.panel.times)
        return np.kron(np.exp(-time_decay * lags), np.exp(-space_decay * self.panel.distances()))

    def field_log_density(self, k, space_decay, time_decay):
        covariance = self.field_covariance(space_decay, time_decay)
        return stats.multivariate_normal(cov=covariance).logpdf(self.fields[k].ravel())

    def coefficient_conditional(self, k, kappa):
        """The mean and covariance of θ or θ*."""
        rows = slice(self.t0, None) if k else slice(self.t0)
        x = self.design()[rows].reshape(-1, self.theta.shape[1])
        residual = (self.latent - self.fields[0] - k * self.fields[1])[rows].ravel()
        blocks = [np.exp(-omega * self.panel.distances()) for omega in self.omega[k]]
        psi = linalg.block_diag(np.eye(1 + len(self.panel.covariates.names)), *blocks)
        covariance = np.linalg.inv(x.T @ x + np.linalg.inv(psi) / kappa)
        return covariance @ x.T @ residual, covariance

    def slice_means(self, k):
        """The field after each time slice in turn is set to its conditional mean."""
        n_times, n_sites = self.panel.levels.shape
        precision = np.linalg.inv(self.field_covariance(self.space_decay[k], self.time_decay[k]))
        seen = np.repeat(np.arange(n_times) >= k * self.t0, n_sites)
        precision += np.diag(seen * 1.0)
        linear = seen * (self.latent - self.mean() + self.fields[k]).ravel()
        field = self.fields[k].ravel().copy()
        for cells in np.arange(field.size).reshape(n_times, n_sites):
            field[cells] = 0
            rest = linear[cells] - precision[cells] @ field
            field[cells] = np.linalg.solve(precision[np.ix_(cells, cells)], rest)
        return field.reshape(n_times, n_sites)

    def t0_log_conditional(self):
        candidates = range(self.panel.n_times + 1)
        weights = [stats.norm.logpdf(self.latent, self.mean(t0)).sum() for t0 in candidates]
        return weights - np.logaddexp.reduce(weights)
