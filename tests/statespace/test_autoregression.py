import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal

from stcp_jax.model.design import time_gaps
from stcp_jax.statespace.autoregression import Filter, Steps, sample_tridiagonal

TIMES = np.array([0.0, 1.0, 2.0, 5.0, 5.5, 9.0])
VARIANCES = np.array([1e-6, 0.7, 40.0])
CORRELATION = np.exp(-0.3 * np.abs(TIMES[:, None] - TIMES))
SERIES = np.random.default_rng(0).normal(size=(6, 3))
IDENTITY = np.eye(6)


@pytest.fixture
def steps():
    with jax.enable_x64():
        yield Steps.of(time_gaps(TIMES), np.log(0.3))


def moments(draw):
    """The mean and each component's covariance, of a draw that is affine in its noise."""
    mean = np.asarray(draw(np.zeros((6, 3))))
    root = np.stack([draw(np.tile(unit[:, None], 3)) - mean for unit in IDENTITY])
    return mean, np.einsum("kta,ksa->ats", root, root)


def test_likelihood_and_whitening_match_dense_algebra(steps):
    kalman = Filter.of(steps, VARIANCES)
    covariances = VARIANCES[:, None, None] * CORRELATION + IDENTITY
    exact = sum(multivariate_normal(cov=covariances[a]).logpdf(SERIES[:, a]) for a in range(3))
    found = kalman.log_likelihood(SERIES, np.ones(6)) - 9 * np.log(2 * np.pi)
    np.testing.assert_allclose(found, exact, rtol=1e-12)
    squares = np.einsum("ta,ats,sa->a", SERIES, np.linalg.inv(covariances), SERIES)
    np.testing.assert_allclose((kalman.whiten(SERIES) ** 2).sum(axis=0), squares, rtol=1e-12)


def test_draws_have_the_dense_conditional_moments(steps):
    kalman = Filter.of(steps, VARIANCES)
    mean, covariance = moments(jax.jit(lambda noise: kalman.sample(SERIES, noise)))
    exact = np.linalg.inv(np.linalg.inv(VARIANCES[:, None, None] * CORRELATION) + IDENTITY)
    np.testing.assert_allclose(covariance, exact, rtol=1e-9)
    np.testing.assert_allclose(mean, np.einsum("ats,sa->ta", exact, SERIES), atol=1e-12)


def test_tridiagonal_precision_matches_the_dense_inverse(steps):
    np.testing.assert_allclose(steps.solve(SERIES), np.linalg.solve(CORRELATION, SERIES))
    diagonal, coupling = (part[:, None] / VARIANCES for part in steps.precision())
    draw = jax.jit(lambda noise: sample_tridiagonal(diagonal, coupling, SERIES, noise))
    mean, covariance = moments(draw)
    np.testing.assert_allclose(covariance, VARIANCES[:, None, None] * CORRELATION, rtol=1e-9)
    np.testing.assert_allclose(mean, VARIANCES * (CORRELATION @ SERIES), rtol=1e-9)
