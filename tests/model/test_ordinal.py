import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr

from stcp_jax.model.ordinal import (
    bin_edges,
    log_interval,
    overrelaxed_quantile,
    rough_interval_slopes,
    truncated_normal,
)

LEFT = [(-np.inf, x) for x in (-100, -36, -30, -11, -6, 0, 2)] + [
    (-30.05, -30),
    (-50.01, -50),
    (-12.2, -12),
    (-1, 0.5),
    (-np.inf, np.inf),
]
INTERVALS = np.array(LEFT + [(-b, -a) for a, b in LEFT], dtype=float)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_truncated_normal_is_right_far_into_both_tails(dtype):
    with jax.enable_x64(dtype == "float64"):
        lower, upper = jnp.asarray(np.tile(INTERVALS.T[:, :, None], 4000), dtype)
        draws = np.asarray(jax.jit(truncated_normal)(jax.random.key(0), lower, upper), float)
    for (a, b), sample in zip(INTERVALS, draws, strict=True):
        assert stats.kstest(sample, stats.truncnorm(a, b).cdf).pvalue > 1e-4, (a, b)


def test_overrelaxation_keeps_the_truncated_normal_and_crosses_its_median():
    rng, laws = np.random.default_rng(0), [stats.truncnorm(a, b) for a, b in INTERVALS]
    before = np.array([law.rvs(4000, rng) for law in laws])
    with jax.enable_x64():
        bounds = np.tile(INTERVALS.T[:, :, None], 4000)
        step = jax.jit(overrelaxed_quantile)
        after = np.asarray(step(rng.uniform(size=before.shape), before, *bounds, 0.3))
    for law, old, new in zip(laws, before, after, strict=True):
        assert stats.kstest(new, law.cdf).pvalue > 1e-4, law.args
        assert np.corrcoef(old, new)[0, 1] < -0.4 or abs(law.median()) > 35


def test_log_interval_matches_scipy():
    lower, upper = np.array(LEFT).T
    exact = log_ndtr(upper) + np.log1p(-np.exp(log_ndtr(lower) - log_ndtr(upper)))
    with jax.enable_x64():
        found = jax.jit(log_interval)(*INTERVALS.T)
    np.testing.assert_allclose(found, np.tile(exact, 2), rtol=1e-11)


def test_a_missing_level_has_the_whole_line():
    lower, upper = bin_edges(jnp.array([0.0, 2.0]), jnp.arange(4))
    assert lower.tolist() == [-np.inf, -np.inf, 0, 2]
    assert upper.tolist() == [np.inf, 0, 2, np.inf]


def test_rough_slopes_are_near_those_of_the_log_probability():
    lower, upper = INTERVALS.T
    with jax.enable_x64():
        mass = np.asarray(jax.jit(log_interval)(lower, upper))
    exact = -np.exp(stats.norm.logpdf(lower) - mass), np.exp(stats.norm.logpdf(upper) - mass)
    rough = jax.jit(rough_interval_slopes)(lower, upper)
    np.testing.assert_allclose(rough, exact, rtol=0.04, atol=1e-6)
