"""The filter, smoother and scan against dense algebra, and EP against closed forms."""

import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from stcp_jax import Prior
from stcp_jax.evidence.hypothesis import Subject
from stcp_jax.evidence.propagation import propagate
from stcp_jax.evidence.result import KINDS
from stcp_jax.evidence.scan import scan
from stcp_jax.evidence.sites import Cavities, Sites, match
from stcp_jax.evidence.smoother import Change, smooth
from stcp_jax.evidence.statespace import Regimes, restarted
from stcp_jax.model.compiling import jit
from tests.sampler.joint import small_panel

PANEL = small_panel()
N_TIMES, N_SITES = PANEL.levels.shape
BOTH_FIELDS = np.array([True, True])
RNG = np.random.default_rng(0)
SCORES = 0.5 * RNG.normal(size=13)
SITES = Sites(RNG.uniform(0.05, 1, (32, N_SITES)), RNG.normal(size=(32, N_SITES)))
OBSERVATIONS = SITES.observations[:N_TIMES].ravel()
NOISE = 1 / SITES.precision[:N_TIMES].ravel()


@pytest.fixture(scope="module")
def subject():
    with jax.enable_x64():
        yield Subject(PANEL, Prior())


def scores_for(kind):
    """SCORES, with those tied that this kind of change leaves alone."""
    scores = SCORES.copy()
    if kind in ("level", "coefficients"):
        scores[6:9] = scores[3:6]
    if kind in ("level", "covariance"):
        scores[10] = scores[9]
    return scores


def dense_covariance(kind, t0):
    """Of the observations, written out from the model's definition and the full preset."""
    scores, distances = scores_for(kind), PANEL.distances()
    typical = np.median(distances[np.triu_indices(N_SITES, 1)])
    time, site = np.divmod(np.arange(PANEL.levels.size), N_SITES)
    lag, apart = np.abs(PANEL.times[time, None] - PANEL.times[time]), distances[site][:, site]
    after = (time >= t0).astype(int)
    same = after[:, None] == after

    def in_space(score):
        return (1 - 1e-8) * np.exp(-np.exp(2 * score) / typical * apart) + 1e-8 * (apart == 0)

    def field(space, time, scale):
        return np.exp(2 * scale - 0.2 * np.exp(1.5 * time) * lag) * in_space(space)

    def linked(*kinds):
        return same if kind in kinds else 1

    x, z = PANEL.covariates.values.ravel(), PANEL.varying.values.ravel()
    own = np.where(after, field(*scores[6:9]), field(*scores[3:6]))
    slopes = np.outer(x, x) + np.outer(z, z) * np.where(after, *map(in_space, scores[[10, 9]]))
    covariance = field(*scores[:3]) + own * linked("covariance", "everything")
    covariance += 64 * linked("level", "coefficients", "everything")
    return covariance + 64 * slopes * linked("coefficients", "everything") + np.diag(NOISE)


def dense_evidence(kind, t0):
    return multivariate_normal(cov=dense_covariance(kind, t0)).logpdf(OBSERVATIONS)


@jit
def smoothed(span, scores, change, sites):
    return smooth(
        span, Regimes.of(span, scores, np.ones(1 + len(change.changepoints), bool)), change, sites
    )


@pytest.mark.parametrize("t0", [1, 3, N_TIMES])
@pytest.mark.parametrize("kind", KINDS)
def test_filter_and_cavities_match_dense_algebra(subject, kind, t0):
    change = Change(np.int32([t0]), restarted(kind, subject.span.sizes))
    found = smoothed(subject.span, scores_for(kind), change, SITES)
    np.testing.assert_allclose(found.log_evidence, dense_evidence(kind, t0), rtol=1e-11)

    covariance = dense_covariance(kind, t0)
    for cell in (0, 13, 35):
        rest = np.arange(len(NOISE)) != cell
        weights = np.linalg.solve(covariance[rest][:, rest], covariance[rest, cell])
        variance = covariance[cell, cell] - NOISE[cell] - weights @ covariance[rest, cell]
        cavity = [np.ravel(part)[cell] for part in found.cavities]
        np.testing.assert_allclose(cavity, [weights @ OBSERVATIONS[rest], variance], rtol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_scan_matches_dense_algebra_at_every_changepoint(subject, kind):
    found = scan(subject.span, scores_for(kind), BOTH_FIELDS, SITES, kind=kind)[1:N_TIMES]
    np.testing.assert_allclose(found, [dense_evidence(kind, t) for t in range(1, N_TIMES)], 1e-10)


def test_gradient_matches_differences_of_converged_ep(subject):
    change = Change(np.int32([4]), restarted("everything", subject.span.sizes))

    def run(scores):
        return propagate(subject.span, scores, BOTH_FIELDS, change, subject.cold, np.float64(1e-15))

    differences = [
        (run(SCORES + step).log_evidence - run(SCORES - step).log_evidence) / 2e-4
        for step in 1e-4 * np.eye(len(SCORES))
    ]
    np.testing.assert_allclose(run(SCORES).gradient, differences, atol=1e-4)


@pytest.mark.parametrize(("level", "lower", "upper"), [(1, -np.inf, 0), (2, 0, 2), (3, 2, np.inf)])
def test_a_matched_site_gives_the_moments_found_by_quadrature(subject, level, lower, upper):
    mean, variance = np.float64(3.1), np.float64(2.5)
    grid = np.linspace(-15, 20, 20001)
    tilted = norm.pdf(grid, mean, variance**0.5) * (norm.cdf(upper - grid) - norm.cdf(lower - grid))
    centre = np.average(grid, weights=tilted)
    spread = np.average((grid - centre) ** 2, weights=tilted)

    cutpoints, old = jax.numpy.array([0.0, 2.0]), Sites(np.float64(0.5), np.float64(0.0))
    precision, shift = match(Cavities(mean, variance), old, cutpoints, level).sites
    np.testing.assert_allclose(1 / variance + precision, 1 / spread, rtol=1e-8)
    np.testing.assert_allclose(mean / variance + shift, centre / spread, rtol=1e-8)


def test_a_second_change_at_either_end_changes_nothing(subject):
    # U, three Vs, three ωs and the gaps: the scores of the empty regime are never reached.
    scores = np.concatenate([SCORES[:9], np.ones(3), SCORES[9:11], np.ones(1), SCORES[11:]])
    shifted = np.concatenate([SCORES[:3], np.ones(3), SCORES[3:9], np.ones(1), SCORES[9:]])
    everything = restarted("everything", subject.span.sizes)
    for values, changepoints in ((scores, [4, N_TIMES]), (shifted, [0, 4])):
        change = Change(np.int32(changepoints), everything)
        found = smoothed(subject.span, values, change, SITES).log_evidence
        np.testing.assert_allclose(found, dense_evidence("everything", 4), rtol=1e-11)
