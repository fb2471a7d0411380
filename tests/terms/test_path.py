from dataclasses import replace

import jax
import numpy as np
import pytest

from stcp_jax.model.priors import Prior
from stcp_jax.terms.discs import Discs, _step_information, log_bayes_factors
from stcp_jax.terms.fields import Fields
from stcp_jax.terms.local import candidates, thinned
from stcp_jax.terms.path import Reduced, Regression, by_time_point, latent_given
from stcp_jax.terms.problem import Local
from stcp_jax.terms.shapes import Shapes
from tests.terms.dense import N_SITES, WEEKS, covariance, small_fields

T = len(WEEKS)
CLOSE = {"rtol": 1e-5, "atol": 1e-6}


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64():
        yield


def flat(columns):
    return columns.swapaxes(0, 1).reshape(columns.shape[1], -1)


@pytest.mark.parametrize("with_common", [False, True])
def test_the_gains_solve_as_dense_algebra_does(with_common):
    fields, rng = small_fields(), np.random.default_rng(0)
    gains = fields.gains if with_common else fields.gains_given_path
    inverse = np.linalg.inv(covariance(fields, with_common))
    columns = rng.normal(size=(T, 3, N_SITES))
    np.testing.assert_allclose(flat(gains.solve(columns)), flat(columns) @ inverse, **CLOSE)
    steps = np.kron(np.triu(np.ones((T, T))), np.eye(N_SITES)).reshape(T, N_SITES, -1)
    own, with_first = gains.step_grams()
    np.testing.assert_allclose(own, steps @ inverse @ steps.mT, **CLOSE)
    np.testing.assert_allclose(with_first, steps[0] @ inverse @ steps.mT, **CLOSE)


def test_the_reduced_panel_has_the_likelihood_and_the_slopes_of_the_whole():
    fields, rng = small_fields(), np.random.default_rng(1)
    local, width = rng.normal(size=(T, 2, N_SITES)), fields.bin_width
    reduced, x = Reduced.of(fields, local), fields.covariates[:, 0].ravel()
    inverse = np.linalg.inv(covariance(fields, False) + 64 * np.outer(x, x))
    correlation = np.exp(-np.exp(fields.logs.slope_decays[0, 0]) * fields.panel.distances())
    with_data = 64 * np.array([x, (fields.loadings[:, 0] * correlation.mean(axis=1)).ravel()])
    for _ in range(3):
        common, sizes = rng.normal(size=T), rng.normal(size=2)
        left = (fields.observations - width * (common[:, None] + sizes @ local)).ravel()
        both = np.append(-1, sizes)
        short = (
            np.sum((common @ reduced.root + reduced.whitened @ both) ** 2)
            + both @ reduced.rest @ both
        )
        assert short == pytest.approx(left @ inverse @ left, rel=1e-5)
        mean = reduced.slopes.mean - reduced.slopes.by_term @ np.append(common, sizes)
        np.testing.assert_allclose(mean, with_data @ inverse @ left, rtol=1e-4, atol=1e-5)
    variance = 64 * np.array([1, correlation.mean()]) - np.diag(with_data @ inverse @ with_data.T)
    np.testing.assert_allclose(reduced.slopes.variance, variance, rtol=1e-3)


def test_the_evidence_of_a_regional_term_is_a_ratio_of_gaussian_densities():
    fields = small_fields()
    shapes, width = Shapes.of(fields.panel.times), fields.bin_width
    regression = Regression.of(fields, fields.regressors[:, :2])
    pattern = np.broadcast_to(Discs.of(fields.panel.distances()).masks[0], (T, N_SITES))
    pull, information = regression.by_time_point(pattern, by_time_point(regression.gains, pattern))
    found = log_bayes_factors(
        shapes.linear(pull), shapes.quadratic(information), np.array([0.5, 2])
    )

    x, z = 5 * width * flat(fields.regressors[:, :2]), fields.observations.ravel()
    null = covariance(fields, True) + x.T @ x

    def log_density(matrix):
        return -(np.linalg.slogdet(matrix)[1] + z @ np.linalg.solve(matrix, z)) / 2

    for shape in range(0, len(shapes), 7):
        d = width * (shapes.values(np.int64(shape))[:, None] * pattern).ravel()
        each = [log_density(null + size**2 * np.outer(d, d)) for size in (0.5, 2)]
        assert found[shape] == pytest.approx(
            np.logaddexp(*each) - np.log(2) - log_density(null), abs=1e-4
        )


def test_sites_that_are_equally_far_are_all_in_a_disc_or_all_out():
    grid = np.indices((5, 5)).reshape(2, -1).T
    distances = np.linalg.norm(grid[:, None] - grid, axis=2)
    order = np.random.default_rng(0).permutation(25)
    plain, shuffled = Discs.of(distances), Discs.of(distances[np.ix_(order, order)])
    assert sorted(map(tuple, plain.masks[:, order])) == sorted(map(tuple, shuffled.masks))
    assert np.exp(plain.log_prior).sum() == pytest.approx(1)
    assert not len(Discs.of(1 - np.eye(25)).masks)


@pytest.mark.parametrize("count", [3, 20, 500])
def test_thinning_keeps_the_posterior_weight_of_a_candidate(count):
    rng = np.random.default_rng(count)
    log_prior, evidence = rng.normal(size=300), rng.normal(0, 2, 300)
    weights = np.exp(log_prior + evidence)
    whole = Local(
        None, None, None, np.arange(300), log_prior, 0.0, weights / weights.sum(), evidence
    )
    part = thinned(whole, count)
    assert len(part.shapes) <= count and weights.argmax() in part.shapes
    assert np.exp(part.log_prior + evidence[part.shapes]).sum() == pytest.approx(
        weights.sum(), rel=1e-3
    )


def test_a_planted_slope_and_region_become_candidates():
    fields = small_fields()
    factors, shapes = fields.mode.factors, Shapes.of(fields.panel.times)
    disc, step = Discs.of(fields.panel.distances()).masks[2], (np.arange(T) >= 7)[:, None]
    for added, covariate in ((12 * step * disc, None), (6 * step * fields.covariates[:, 0], 0)):
        shift = np.zeros_like(factors.shift)
        shift[:T] = factors.precision[:T] * added
        planted = replace(fields, mode=fields.mode._replace(factors=factors._replace(shift=shift)))
        best = candidates(planted, shapes, np.zeros(T))[0]
        assert best.covariate == covariate and best.log_odds > 3
        assert shapes.ends[best.shapes[best.posterior.argmax()], :2].tolist() == [6, 7]
        assert covariate is not None or (best.region == disc).all()


def test_the_information_of_a_step_either_way_is_that_of_its_column():
    fields = small_fields()
    regression = Regression.of(fields, fields.regressors[:, :-1])
    masks = np.array([np.arange(N_SITES) < 2, np.arange(N_SITES) % 2], float)
    later = np.triu(np.ones((T, T)))[1:]
    for found, steps in zip(_step_information(regression, masks), (later, 1 - later), strict=True):
        for mask, own in zip(masks, found.T, strict=True):
            pattern = np.broadcast_to(mask, (T, N_SITES))
            gram = regression.by_time_point(pattern, by_time_point(regression.gains, pattern))[1]
            np.testing.assert_allclose(own, np.diag(steps @ gram @ steps.T), **CLOSE)


def test_the_gram_matrix_by_time_point_is_dense_algebras_in_batches_of_any_size(monkeypatch):
    fields = small_fields()
    pattern = np.random.default_rng(3).normal(size=(T, N_SITES))
    columns = np.repeat(np.eye(T), N_SITES, axis=1) * pattern.ravel()
    expected = columns @ np.linalg.solve(covariance(fields, True), columns.T)
    for steps in (T, 4):
        monkeypatch.setattr("stcp_jax.statespace.gains._STEPS_A_PRODUCT", steps)
        found = by_time_point(fields.gains, pattern)
        np.testing.assert_allclose(found, expected, **CLOSE)


def test_a_curve_at_each_site_has_the_pull_and_information_of_dense_algebra():
    fields, curve = small_fields(), np.random.default_rng(4).normal(size=T)
    x = 5 * fields.bin_width * flat(fields.regressors[:, :2])
    columns = fields.bin_width * np.kron(curve, np.eye(N_SITES))
    solved = columns @ np.linalg.inv(covariance(fields, True) + x.T @ x)
    pull, information = Regression.of(fields, fields.regressors[:, :2]).by_site(curve)
    np.testing.assert_allclose(pull, solved @ fields.observations.ravel(), **CLOSE)
    np.testing.assert_allclose(information, solved @ columns.T, **CLOSE)


def test_the_latent_mean_given_the_path_is_the_gaussian_conditional():
    fields = small_fields()
    explained = np.random.default_rng(5).normal(size=(T, N_SITES))
    total = covariance(fields, False)
    signal = total - np.diag(1 / fields.mode.factors.precision[:T].ravel())
    expected = signal @ np.linalg.solve(total, (fields.observations - explained).ravel())
    found = latent_given(fields, explained)[0] - explained
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-4, atol=1e-4)


def test_a_sum_over_a_shapes_moves_is_that_over_its_differences():
    shapes = Shapes.of(np.array(WEEKS, float)).both_ways
    by_step = np.random.default_rng(6).normal(size=(T - 1, 3))
    moves = np.abs(np.diff(shapes.values(np.arange(len(shapes))), axis=1))
    np.testing.assert_allclose(shapes.over_moves(by_step), moves @ by_step, atol=1e-12)


def test_the_fit_is_the_same_with_the_levels_reversed():
    panel = small_fields().panel
    flipped = replace(panel, levels=np.where(panel.levels, panel.n_levels + 1 - panel.levels, 0))
    ours, theirs = (Fields.unfitted(one, Prior()).fitted() for one in (panel, flipped))
    assert ours.mode.log_density == pytest.approx(theirs.mode.log_density, abs=0.01)
    np.testing.assert_allclose(ours.marginals[0], -theirs.marginals[0], atol=0.01)
