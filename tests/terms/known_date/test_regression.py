from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from stcp_jax.terms.known_date.regression import Grid, GridRegression


def test_the_grid_is_weighed_and_drawn_as_dense_algebra_says():
    rng, (n_times, n) = np.random.default_rng(0), (5, 3)
    root, precision = rng.normal(size=(15, 15)) / 4, rng.uniform(0.5, 2, (n_times, n))
    signal, noise = root @ root.T, np.diag(1 / precision.ravel())
    z, nuisance, columns = (rng.normal(size=(n_times, k, n)) for k in (1, 2, 3))

    def flat(x):
        return x.swapaxes(1, 2).reshape(15, -1)

    def solve(x):
        return np.linalg.solve(signal + noise, flat(x)).reshape(n_times, n, -1).swapaxes(1, 2)

    gains = SimpleNamespace(solve=solve, precision=precision)
    regression = GridRegression(gains, z[:, 0], nuisance, columns)
    grid = Grid.shared(2, {0.0: 0.3, 0.5: 0.7}).beside(Grid.shared(1, {0.2: 0.5, 2.0: 0.5}))
    z, nuisance, columns = flat(z)[:, 0], flat(nuisance), flat(columns)
    base = signal + noise + nuisance @ nuisance.T
    totals = [base + columns * sds**2 @ columns.T for sds in grid.sds]
    ratios = np.array([multivariate_normal(cov=total).pdf(z) for total in totals])
    weights = np.exp(grid.log_prior) * ratios / multivariate_normal(cov=base).pdf(z)
    assert regression.log_evidence(grid) == pytest.approx(np.log(weights.sum()))

    solved = np.array([np.linalg.solve(total, z) for total in totals])
    coefficients = regression.draw(grid, 40_000, rng)
    expected = np.average(grid.sds**2 * (solved @ columns), 0, weights)
    assert coefficients.mean(axis=0) == pytest.approx(expected, abs=0.01)
    means = regression.latent_means(coefficients, np.ones((n_times, n), bool), rng)
    assert means.mean(axis=0) == pytest.approx(z - np.average(solved @ noise, 0, weights), abs=0.02)
