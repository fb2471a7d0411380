import numpy as np
from scipy.stats import norm

from stcp_jax.model.simulation import Field, Segment, draw_field, simulate


def test_field_has_the_separable_covariance():
    rng = np.random.default_rng(0)
    distances, times = np.array([[0.0, 50.0], [50.0, 0.0]]), np.array([0.0, 1.0, 4.0])
    draws = [draw_field(rng, Field(2.0, 0.01, 0.3), distances, times).ravel() for _ in range(8000)]
    exact = 4 * np.kron(np.exp(-0.3 * np.abs(times[:, None] - times)), np.exp(-0.01 * distances))
    np.testing.assert_allclose(np.cov(np.transpose(draws)), exact, atol=0.25)


def test_level_shares_follow_each_segments_probit():
    panel = simulate([Segment(100, 0.0), Segment(100, 2.0)], n_sites=100, shared_field=None)
    for levels, mean in ((panel.levels[:100], 0.0), (panel.levels[100:], 2.0)):
        exact = np.diff(norm.cdf([-np.inf, 0.0, 1.5, 3.0, np.inf], loc=mean))
        shares = np.bincount(levels.ravel(), minlength=5)[1:] / levels.size
        np.testing.assert_allclose(shares, exact, atol=0.02)
