"""Each conditional of the compiled sweep against the paper's formula in dense algebra."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from stcp_jax.model.space import ExactSpace
from stcp_jax.published import conditionals, slices
from stcp_jax.published.state import BLOCK, Problem, Sliced, State
from stcp_jax.statespace.autoregression import Steps
from tests.published.dense import Draw
from tests.published.examples import PAPER, two_varying_panel

PANEL = two_varying_panel()
DRAW = Draw.arbitrary(PANEL, t0=15)
PROBLEM = Problem.of(PANEL, None, PAPER)
# The dense formulas lack the 1e-8 that lets two sites share a location.
CLOSE = {"rtol": 1e-5, "atol": 1e-5}


def padded(values):
    """What lies in the padding must not matter."""
    extra = len(PROBLEM.counted) - PANEL.n_times
    assert extra > 0
    return np.pad(values, [(0, 0)] * (values.ndim - 2) + [(0, extra), (0, 0)], constant_values=3.0)


SLICED = Sliced(DRAW.edges[2:-1], *map(np.log, (DRAW.omega, DRAW.space_decay, DRAW.time_decay)))
STATE = State(
    DRAW.theta[:, :3], DRAW.theta[:, 3:].reshape(2, 2, -1), padded(DRAW.fields), 15, SLICED, SLICED
)
LATENT = padded(DRAW.latent)


def compiled(function, *arguments):
    with jax.enable_x64():
        return jax.device_get(jax.jit(function)(PROBLEM, STATE, *arguments))


def coefficients(problem, state, k, noise):
    def draw(one):
        fixed, varying = conditionals.draw_coefficients(problem, state, k, LATENT, one)
        return jax.numpy.r_[fixed, varying.ravel()]

    return jax.lax.map(draw, noise)


@pytest.mark.parametrize("k", [0, 1])
def test_coefficients(k):
    size = DRAW.theta.shape[1]
    draws = compiled(coefficients, k, np.vstack([np.zeros(size), np.eye(size)]))
    mean, covariance = DRAW.coefficient_conditional(k, kappa=64)
    assert_allclose(draws[0], mean, **CLOSE)
    assert_allclose((draws[1:] - draws[0]).T @ (draws[1:] - draws[0]), covariance, **CLOSE)


def slice_means(problem, state, k):
    variances, vectors = ExactSpace(problem.distances).spectrum(state.sliced.space_decay[k])
    field = state.fields[k]
    residual = LATENT - conditionals.latent_mean(problem, state) + field
    steps = Steps.of(problem.gaps, state.sliced.time_decay[k])
    seen = conditionals.is_after(problem, k * state.t0)
    rotated = field @ vectors, residual @ vectors
    return conditionals.draw_slices(steps, variances, *rotated, seen, 0 * field) @ vectors.T


@pytest.mark.parametrize("k", [0, 1])
def test_time_slices_are_visited_in_order(k):
    assert_allclose(compiled(slice_means, k)[: PANEL.n_times], DRAW.slice_means(k), **CLOSE)


def test_t0_ranges_over_the_span_and_not_the_padding():
    inside, beyond = np.split(compiled(conditionals.t0_log_conditional, LATENT), [38])
    assert_allclose(inside, DRAW.t0_log_conditional(), **CLOSE)
    assert np.all(beyond == -np.inf)


def cutpoint_density(problem, state, edges, j, cuts):
    means = conditionals.latent_mean(problem, state).ravel()[problem.by_level]
    return jax.lax.map(slices.cutpoint_density(problem, means, edges, j), cuts)


@pytest.mark.parametrize(("j", "cuts"), [(2, [0.5, 2.0, -0.1, 3.0]), (3, [1.5, 9.0, 1.0, 21.2])])
def test_cutpoints(j, cuts):
    assert (PANEL.levels >= 3).sum() > BLOCK
    first, second, *infeasible = compiled(cutpoint_density, DRAW.edges, j, np.array(cuts))
    dense = [DRAW.log_likelihood(np.where(np.arange(5) == j, cut, DRAW.edges)) for cut in cuts[:2]]
    assert_allclose(second - first, dense[1] - dense[0], rtol=1e-9)
    assert infeasible == [-np.inf, -np.inf]


def test_temporal_decay():
    root = np.linalg.cholesky(np.exp(-0.3 * PANEL.distances()))
    whitened = padded(np.linalg.solve(root, DRAW.fields[0].T).T)

    def change(problem, _):
        likelihood = slices.temporal_log_likelihood(problem, whitened)
        return likelihood(np.log(2.0)) - likelihood(np.log(0.1))

    dense = DRAW.field_log_density(0, 0.3, 2.0) - DRAW.field_log_density(0, 0.3, 0.1)
    assert_allclose(compiled(change), dense, **CLOSE)


def test_spatial_decay():
    def change(problem, state):
        rows = slices.whitened_innovations(problem, state.fields[0], np.log(0.2))
        likelihood = slices.spatial_log_likelihood(problem.distances, rows, PANEL.n_times)
        return likelihood(np.log(2.0)) - likelihood(np.log(0.1))

    dense = DRAW.field_log_density(0, 2.0, 0.2) - DRAW.field_log_density(0, 0.1, 0.2)
    assert_allclose(compiled(change), dense, **CLOSE)


def test_a_slice_sampler_that_cannot_move_says_so():
    def step(*_):
        return slices.slice_draw(jax.random.key(0), lambda x: x * np.nan, np.float64(1), 1.0)

    assert np.isnan(compiled(step))
