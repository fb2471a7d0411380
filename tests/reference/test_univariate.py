import numpy as np
import pytest
from scipy import stats

from stcp_jax.reference.univariate import slice_step, truncated_normal


@pytest.mark.parametrize(
    "bounds", [(-np.inf, np.inf), (-1.0, 0.5), (2.0, np.inf), (30.0, 30.1), (-np.inf, -45.0)]
)
def test_truncated_normal(bounds):
    lower, upper = np.repeat(np.array(bounds)[:, None], 4000, axis=1)
    draws, log_mass = truncated_normal(np.random.default_rng(0), lower, upper)
    law = stats.truncnorm(*bounds)
    assert stats.kstest(draws, law.cdf).pvalue > 1e-3
    assert np.allclose(log_mass, stats.norm.logpdf(draws) - law.logpdf(draws))


def test_slice_steps_keep_a_skewed_law():
    rng, law = np.random.default_rng(0), stats.gamma(2)

    def log_density(x):
        return np.log(x) - x if x > 0 else -np.inf

    starts = law.rvs(5000, random_state=rng)
    ends = np.array([slice_step(rng, log_density, x, 0.3) for x in starts])
    assert np.corrcoef(starts, ends)[0, 1] < 0.7
    assert stats.kstest(ends, law.cdf).pvalue > 1e-3


def test_a_start_of_no_density_is_reported():
    with pytest.raises(FloatingPointError):
        slice_step(np.random.default_rng(0), lambda _: np.nan, 0.0, 1.0)
