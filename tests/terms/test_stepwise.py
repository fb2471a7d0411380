"""Stepwise selection, on a path whose parts are known and against dense algebra."""

import numpy as np
import pytest
from scipy.special import logsumexp

from stcp_jax.model.simulation import Segment, simulate
from stcp_jax.terms.background import LEVEL_SD, NOISE_SDS, Background
from stcp_jax.terms.shapes import Shapes
from stcp_jax.terms.stepwise import Stepwise

T, ERROR = 96, 0.1
TIMES = np.arange(float(T))
SEASON = 0.6 * np.sin(2 * np.pi * TIMES / (365.2425 / 14))  # half a year of weeks
CHANGES = 1.5 * (TIMES >= 13) - 2 * np.clip((TIMES - 56) / 6, 0, 1) + 1.5 * (TIMES == 82)


def selection(path):
    """The path is seen with independent errors."""
    root, background = np.eye(T) / ERROR, Background.of(simulate([Segment(T)], n_sites=2))
    return Stepwise(root, path / ERROR, Shapes.of(TIMES), background, background.spectra(root))


def errors(seed):
    return np.random.default_rng(seed).normal(0, ERROR, T)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_a_ramp_a_spike_and_a_season_are_recovered(seed):
    likely = selection(3 + CHANGES + SEASON + errors(seed)).likely_path(10)
    assert np.std(likely.common - CHANGES - SEASON) < ERROR
    assert np.std(likely.season - SEASON) < ERROR


def test_a_flat_path_gets_nothing():
    assert not selection(np.full(T, 2.0)).likely_path(10).common.any()


@pytest.mark.parametrize("seed", range(3))
def test_a_path_that_is_reversed_in_time_and_sign_gets_the_mirror_image(seed):
    path = CHANGES + SEASON + 2 * errors(seed)
    forward, mirrored = (selection(x).likely_path(10) for x in (path, -path[::-1]))
    np.testing.assert_allclose(-mirrored.common[::-1], forward.common, atol=1e-6)


def test_the_evidence_and_the_path_of_a_model_are_those_of_dense_algebra():
    path = CHANGES + SEASON + 2 * errors(0)
    search = selection(path)
    model = search._climbed(search._with_best_background(()), 10)
    background, centring = search._background, np.eye(T) - 1 / T
    chosen = [block[k] for block, k in zip(background.blocks, model.options, strict=True)]
    terms = [term.size * search._shapes.values(term.shape) for term in model.terms]
    columns = np.vstack([*terms, *(option.columns for option in chosen)]) @ centring
    assert len(terms) >= 3

    def covariance(form, sd):
        noise = NOISE_SDS[sd] ** 2 * background.noises[form] + ERROR**2 * np.eye(T)
        return columns.T @ columns + LEVEL_SD**2 + noise

    def log_density(matrix):
        return -(np.linalg.slogdet(matrix / ERROR**2)[1] + path @ np.linalg.solve(matrix, path)) / 2

    heights = [
        np.log(prior) + log_density(covariance(form, sd))
        for form, prior in enumerate(background.noise_prior)
        for sd in range(len(NOISE_SDS))
    ]
    log_prior = sum(term.log_prior for term in model.terms)
    log_prior += sum(np.log(option.probability) for option in chosen)
    # The 1 that the data's row of the Gram matrix gets lowers every model alike.
    assert model.log_posterior + 1 / 2 == pytest.approx(logsumexp(heights) + log_prior)
    mean = columns.T @ columns @ np.linalg.solve(covariance(*model.noise), path)
    np.testing.assert_allclose(search._path(model).common, mean, atol=1e-8)
