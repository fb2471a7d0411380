import numpy as np
import pytest

from stcp_jax.sampler.interface import CHUNK
from stcp_jax.sampler.strata import StratifiedChains

SHARES, N_CHAINS = [0.75, 0.2, 0.05], 3


class Counting:
    """Each draw is its stratum, its chain and its number since warm-up."""

    present, approximation, warm_up_chunks, failed_slices = None, None, 1, 1

    def __init__(self, stratum):
        self.stratum, self.count, self.warmed = stratum, 0, False

    def advance(self, warm_up=False):
        chain, number = np.mgrid[:N_CHAINS, self.count : self.count + CHUNK]
        self.count, self.warmed = self.count + CHUNK * (not warm_up), self.warmed or warm_up
        return {"intercept": np.stack([0 * chain + self.stratum, chain, number], axis=-1)}

    def values(self):
        return {"intercept": np.array([[self.stratum, chain] for chain in range(N_CHAINS)])}


@pytest.fixture
def strata():
    return [Counting(index) for index in range(len(SHARES))]


def assert_shares(picked):
    found = np.bincount(np.ravel(picked)) / np.size(picked)
    errors = np.sqrt(np.multiply(SHARES, np.subtract(1, SHARES)) / np.size(picked))
    assert (np.abs(found - SHARES) < 4 * errors).all()


def test_each_chain_takes_each_stratums_draws_once_in_order_and_by_its_share(strata):
    chains = StratifiedChains(strata, SHARES, seed=0)
    chains.advance(warm_up=True)
    assert all(stratum.warmed for stratum in strata) and chains.failed_slices == 3
    draws = np.hstack([chains.advance()["intercept"] for _ in range(40)])
    assert_shares(draws[..., 0])
    assert (draws[0, :, 0] != draws[1, :, 0]).any()
    for chain, own in enumerate(draws):
        assert (own[:, 1] == chain).all()
        for index in range(len(strata)):
            numbers = own[own[:, 0] == index, 2]
            assert numbers.tolist() == list(range(len(numbers)))
    for index, stratum in enumerate(strata):
        assert stratum.count < (draws[..., 0] == index).sum(axis=1).max() + CHUNK


def test_the_fields_are_drawn_by_the_shares_too(strata):
    chains, picked = StratifiedChains(strata, SHARES, seed=0), []
    for _ in range(200):
        chains.advance()
        stratum, chain = chains.values()["intercept"].T
        assert chain.tolist() == list(range(N_CHAINS))
        picked.append(stratum)
    assert_shares(picked)
