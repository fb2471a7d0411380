"""The reference's conditionals against the paper's formulas in dense algebra."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stcp_jax.reference.chain import Chain
from tests.published.dense import Draw
from tests.published.examples import PAPER, two_varying_panel

PANEL = two_varying_panel()
DRAW = Draw.arbitrary(PANEL, t0=15)


@pytest.fixture
def chain():
    """A chain at `DRAW` whose normal draws are all 0, so that it moves to conditional means."""
    rng = np.random.default_rng(0)
    chain = Chain(PANEL, None, PAPER, rng)
    chain.rng = SimpleNamespace(
        standard_normal=np.zeros, random=rng.random, exponential=rng.exponential, gumbel=rng.gumbel
    )
    for name in ("theta", "fields", "latent", "omega", "space_decay", "time_decay"):
        setattr(chain, name, getattr(DRAW, name).copy())
    chain.t0, chain.delta = DRAW.t0, DRAW.edges.copy()
    chain.regression = np.moveaxis(DRAW.design() @ DRAW.theta.T, -1, 0)
    return chain


@pytest.mark.parametrize("k", [0, 1])
def test_coefficients(chain, k):
    chain.update_coefficients(k)
    assert_allclose(chain.theta[k], DRAW.coefficient_conditional(k, kappa=64)[0], atol=1e-6)


@pytest.mark.parametrize("k", [0, 1])
def test_time_slices_are_visited_in_order(chain, k):
    chain.update_field(k)
    assert_allclose(chain.fields[k], DRAW.slice_means(k), atol=1e-5)


def test_latent_values_lie_in_their_bins_and_give_the_likelihood(chain):
    chain.update_latent(chain.mean())
    seen = PANEL.levels > 0
    assert np.array_equal(np.searchsorted(DRAW.edges, chain.latent)[seen], PANEL.levels[seen])
    assert_allclose(chain.log_likelihood, DRAW.log_likelihood())


def test_t0_follows_its_conditional(chain):
    # With both regimes nearly alike, the conditional is spread over many values.
    close = Draw.arbitrary(PANEL, t0=15)
    close.theta[1], close.fields[1] = close.theta[0], 0.05 * close.fields[1]
    chain.fields, chain.regression[1] = close.fields, chain.regression[0]
    counts = np.zeros(PANEL.n_times + 1)
    for _ in range(4000):
        chain.update_t0()
        counts[chain.t0] += 1
    expected = 4000 * np.exp(close.t0_log_conditional())
    assert (expected > 40).sum() > 5
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected + 1))
