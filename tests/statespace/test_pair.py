"""The filter of both fields against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from stcp_jax.runtime.compiling import jit
from stcp_jax.statespace.autoregression import Steps
from stcp_jax.statespace.pair import Pair, PairFilter

TIMES = np.array([0.0, 1, 2, 4, 5, 6, 9, 10])
OWNER = np.array([0, 0, 1, 1, 1, 2, 2, 2])  # no V at first, then two in turn
DECAYS = np.array([0.3, 0.05, 1.2])
VARIANCES = np.array([[2.0, 0.01], [0.5, 300.0], [7.0, 1.0]])
SERIES = np.random.default_rng(0).normal(size=(8, 2))


@pytest.fixture(scope="module")
def pair():
    gaps = np.diff(TIMES, prepend=-np.inf)
    own_gaps = np.where(np.diff(OWNER, prepend=0) == 0, gaps, np.inf)
    carry = np.exp(-np.c_[DECAYS[0] * gaps, DECAYS[OWNER] * own_gaps])
    present = np.c_[np.ones(8), OWNER > 0]
    with jax.enable_x64():
        steps = Steps(carry * present, (1 - carry**2) * present)
        yield jax.device_put(Pair(steps, OWNER, VARIANCES))


def dense(component):
    """The covariances of U and of V."""
    lags = np.abs(TIMES[:, None] - TIMES)
    together = (OWNER[:, None] == OWNER) & (OWNER > 0)
    own = VARIANCES[OWNER, component] * np.exp(-DECAYS[OWNER] * lags) * together
    return VARIANCES[0, component] * np.exp(-DECAYS[0] * lags), own


def test_the_likelihood_and_the_whitening_are_the_dense_ones(pair):
    totals = [sum(dense(component)) + np.eye(8) for component in range(2)]
    expected = multivariate_normal(cov=block_diag(*totals)).logpdf(1.7 * SERIES.T.ravel())
    found = pair.log_likelihood(SERIES, 1.7) - SERIES.size * np.log(2 * np.pi) / 2
    np.testing.assert_allclose(found, expected, rtol=1e-12)

    whitened = PairFilter.of(pair).whiten(SERIES)
    for total, series, column in zip(totals, SERIES.T, whitened.T, strict=True):
        np.testing.assert_allclose(column, np.linalg.solve(np.linalg.cholesky(total), series))


def test_a_draw_has_the_dense_mean_and_covariance(pair):
    noises = np.eye(49, 48, k=-1).reshape(-1, 3, 8, 2)
    draws = np.asarray(jax.vmap(lambda noise: PairFilter.of(pair).sample(SERIES, noise))(noises))
    for component in range(2):
        mean, *moved = draws[..., component].reshape(len(draws), -1)
        prior, cross = block_diag(*dense(component)), np.vstack(dense(component))
        gain = cross @ np.linalg.inv(sum(dense(component)) + np.eye(8))
        np.testing.assert_allclose(mean, gain @ SERIES[:, component], atol=1e-11)
        np.testing.assert_allclose(
            (moved - mean).T @ (moved - mean), prior - gain @ cross.T, atol=1e-10
        )


def test_the_noise_behind_a_draw_makes_it_again_and_is_standard_normal(pair):
    def behind(pair, noise):
        kalman = PairFilter.of(pair)
        fields = kalman.sample(SERIES, noise[:3])
        found = kalman.noise_behind(fields, SERIES, noise[3])
        return found, kalman.sample(SERIES, found) - fields

    found, errors = map(
        np.asarray,
        jax.jit(jax.vmap(behind, (None, 0)))(pair, np.eye(65, 64, k=-1).reshape(-1, 4, 8, 2)),
    )
    np.testing.assert_allclose(errors, 0, atol=1e-10)
    mean, *moved = found.reshape(65, -1)
    np.testing.assert_allclose(mean, 0, atol=1e-10)
    used = np.repeat([np.ones(8), OWNER > 0, np.ones(8)], 2)
    np.testing.assert_allclose(np.transpose(moved) @ moved, np.diag(used), atol=1e-10)


def test_float32_follows_the_likelihood_of_a_large_panel_to_a_hundredth(pair):
    rng, owner = np.random.default_rng(0), np.ones(120, int)
    variances = np.outer([20.0, 2.0], 1000 * np.arange(1, 3001) ** -1.2)
    gaps = np.array([np.inf, *[1.0] * 119])[:, None]

    def prior(log_decay):
        return Pair(Steps.of(gaps, np.log([0.02, 0.3]) + log_decay), owner, jnp.asarray(variances))

    innovations = np.sqrt(prior(0).innovation_variances()) * rng.normal(size=(120, 2, 3000))
    series = prior(0).accumulate(innovations).sum(axis=0) + rng.normal(size=(120, 3000))

    @jit
    def error(exact, series, factor):
        rounded = exact.in_float32().log_likelihood(series.astype("float32"), factor)
        return rounded - exact.log_likelihood(series, factor)

    offsets = np.linspace(-0.02, 0.02, 10)
    assert np.std([error(prior(x), series, np.exp(x / 10)) for x in offsets]) < 0.01
