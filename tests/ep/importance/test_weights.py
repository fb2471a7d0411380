import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import genpareto

from stcp_jax.ep.importance.weights import effective_size, pareto_smoothed, systematic_counts


@pytest.mark.parametrize("k", [-0.3, 0.2, 0.5, 1.0])
def test_the_shape_of_a_pareto_tail_is_recovered(k):
    weights = genpareto(k).rvs(40_000, random_state=np.random.default_rng(0))
    smoothed, found = pareto_smoothed(np.log(weights))
    assert found == pytest.approx(k, abs=3 * (1 + abs(k)) / np.sqrt(600))
    order = np.argsort(weights)
    assert (np.diff(smoothed[order]) >= 0).all() and smoothed.max() <= np.log(weights).max()
    np.testing.assert_array_equal(smoothed[order[:-600]], np.log(weights)[order[:-600]])


@pytest.mark.parametrize(
    "log_weights", [np.zeros(10), np.full(100, -np.inf), np.append(np.full(99, -900.0), 0)]
)
def test_too_few_weights_are_never_trusted(log_weights):
    assert pareto_smoothed(log_weights)[1] == np.inf


def test_the_effective_size_counts_equal_weights():
    assert effective_size(np.array([3.0, 3.0, 3.0, -np.inf])) == pytest.approx(3)
    assert effective_size(np.full(3, -np.inf)) == 0


def test_counts_round_the_expected_ones():
    rng = np.random.default_rng(0)
    log_weights = np.append(2 * rng.normal(size=50), -np.inf)
    counts = np.array([systematic_counts(rng, log_weights, 120) for _ in range(2000)])
    expected = 120 * softmax(log_weights)
    assert (counts.sum(axis=1) == 120).all() and (np.abs(counts - expected) < 1).all()
    np.testing.assert_allclose(counts.mean(axis=0), expected, atol=0.05)
