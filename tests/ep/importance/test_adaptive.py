"""The sampler of ψ on a density that is known, in place of EP's."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from stcp_jax import Prior, Segment, simulate
from stcp_jax.ep.change_model import ChangeModel
from stcp_jax.ep.factors import Cavities, Factors
from stcp_jax.ep.importance.adaptive import AdaptiveSampler
from stcp_jax.ep.importance.emulator import Emulator
from stcp_jax.ep.importance.features import Contrasts
from stcp_jax.ep.points import Mode
from stcp_jax.ep.propagation import Approximation
from stcp_jax.posterior.convergence import MIN_ESS

PANEL = simulate([Segment(4)] * 2, n_sites=3, cutpoints=(0.0,))
MODEL = ChangeModel(PANEL, Prior.preset("paper"), "everything", (False, True))
ONES = np.ones(PANEL.levels.shape)
# Two normals, whose widths differ so that Laplace's guess below gives them the wrong shares.
CENTRES, SDS, SHARES = np.outer([-1, 1], np.ones(4)), np.array([0.3, 0.5]), np.array([0.7, 0.3])


def point(free):
    offsets = (free - CENTRES) / SDS[:, None]
    terms = np.log(SHARES / (2 * np.pi * SDS**2) ** 2) - (offsets**2).sum(axis=1) / 2
    gradient = -softmax(terms) @ (offsets / SDS[:, None])
    approximation, factors = Approximation.at(Cavities(ONES, ONES), [0.0]), Factors(ONES, ONES)
    state = approximation, np.eye(4) / 0.4**2, logsumexp(terms), gradient, factors
    return Mode(MODEL, 4, free, *state, converged=True, finished=True)


class Known:
    def search(self, starts, efforts):
        return [point(start.free) for start in starts]


def log_density(free):
    squares = (((free[:, None] - CENTRES) / SDS[:, None]) ** 2).sum(axis=2)
    return logsumexp(np.log(SHARES / (2 * np.pi * SDS**2) ** 2) - squares / 2, axis=1)


def sampled(monkeypatch, guess, rounds):
    monkeypatch.setattr(Emulator, "fit", lambda *_: None)
    monkeypatch.setattr(Emulator, "__call__", lambda _, free: guess(free))
    modes, rng = list(map(point, CENTRES)), np.random.default_rng(0)
    sampler = AdaptiveSampler(Known(), modes, Contrasts(MODEL, [4]), rng)
    for _ in range(rounds):
        sampler.advance()
    return sampler.sample()


def test_a_good_guess_makes_the_weights_nearly_equal(monkeypatch):
    sample = sampled(monkeypatch, log_density, 6)
    assert sample.ess > 0.8 * len(sample.draws) > 200 and sample.pareto_k < 0.5


def test_the_weights_correct_a_guess_that_prefers_the_wrong_mode(monkeypatch):
    sample = sampled(monkeypatch, lambda free: log_density(free) + 0.3 * free.sum(axis=1), 12)
    free, error = np.array([draw.free for draw in sample.draws]), 1 / np.sqrt(sample.ess)
    assert 150 < sample.ess < 0.7 * len(free)
    assert softmax(sample.log_weights) @ (free.sum(axis=1) < 0) == pytest.approx(0.7, abs=2 * error)
    assert logsumexp(sample.log_weights) - np.log(len(free)) == pytest.approx(0, abs=3 * error)


def test_the_diagnostics_show_a_guess_that_is_nothing_like_the_posterior(monkeypatch):
    sample = sampled(monkeypatch, lambda free: -((free - 0.2) ** 2).sum(axis=1) / 1.5, 12)
    assert sample.ess < MIN_ESS
