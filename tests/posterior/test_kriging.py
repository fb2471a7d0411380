from dataclasses import replace

import numpy as np
import pytest

from stcp_jax.data.distances import distance_matrix
from stcp_jax.model.simulation import Field, Segment, draw_field, simulate
from stcp_jax.posterior import kriging
from stcp_jax.posterior.kriging import Cells, Kriging, Predictor

WEEKS = [0, 1, 2, 5, 6, 7, 9]
PANEL = simulate([Segment(7, 1.0, [0.5], [np.ones(4)])], n_sites=4, times=WEEKS)
NEW = PANEL.coordinates[:2] + np.array([[0.3, -0.2], [-0.1, 0.5]])
PLACES = np.vstack([PANEL.coordinates, NEW])


def make_draw(rng):
    draw = {name: rng.uniform(0.5, 1.5, 2) for name in ("intercept", "sigma_v", "phi_vt")}
    draw |= {"u": rng.normal(size=(7, 4)), "v": rng.normal(size=(7, 4)), "cutpoint": [1.0, 2.5]}
    draw |= {"beta": rng.normal(size=(2, 1)), "gamma": rng.normal(size=(2, 1, 4))}
    draw |= {"sigma_u": 1.3, "phi_us": 0.004, "phi_ut": 0.2, "phi_vs": np.array([0.01, 0.03])}
    return draw | {"omega": np.array([[0.002], [0.006]])}


def make_cells(rng):
    """Old and new sites, at times before, on, between and after the panel's."""
    grid = np.meshgrid([-2.0, 0, 2, 3, 5, 8, 9, 10, 13], np.arange(6))
    times, sites = (axis.ravel() for axis in grid)
    return Cells(times, sites, NEW, *rng.normal(size=(2, len(times), 1)))


def dense(values, times, time, site, sd, space_decay, time_decay):
    """The conditional mean and variance at one cell, from the joint covariance of all cells."""
    when = np.append(np.repeat(times, 4), time)
    where = PLACES[np.append(np.tile(np.arange(4), len(times)), site)]
    apart = space_decay * distance_matrix(where, where, False)
    joint = sd**2 * np.exp(-apart - time_decay * np.abs(when[:, None] - when))
    weights = np.linalg.solve(joint[:-1, :-1], joint[:-1, -1])
    return np.array([weights @ values.ravel(), joint[-1, -1] - weights @ joint[:-1, -1]])


@pytest.mark.parametrize("first_segment_is_bare", [False, True])
def test_moments_equal_dense_conditioning(first_segment_is_bare):
    rng = np.random.default_rng(0)
    draw, cells, kappa = make_draw(rng), make_cells(rng), np.full((2, 1), 4.0)
    if first_segment_is_bare:
        draw["sigma_v"][0] = draw["v"][:3] = draw["gamma"][0] = kappa[0] = 0
    expected = []
    for i, (time, site) in enumerate(zip(cells.times, cells.sites, strict=True)):
        k, part = (0, slice(0, 3)) if time <= 2 else (1, slice(3, 7))
        total = dense(draw["u"], PANEL.times, time, site, 1.3, 0.004, 0.2)
        total += [draw["intercept"][k] + cells.covariates[i] @ draw["beta"][k], 1]
        if k or not first_segment_is_bare:
            law = (draw[name][k] for name in ("sigma_v", "phi_vs", "phi_vt"))
            total += dense(draw["v"][part], PANEL.times[part], time, site, *law)
            slope = dense(draw["gamma"][k], [0], 0, site, 2.0, draw["omega"][k, 0], 0)
            total += slope * cells.varying[i, 0] ** np.array([1, 2])
        expected.append(total)
    moments = Predictor(PANEL, [3], cells, kappa).moments(draw)
    np.testing.assert_allclose(np.transpose(moments), expected, atol=1e-6)


def test_probabilities_equal_the_shares_of_simulated_levels():
    rng = np.random.default_rng(1)
    draw, predictor = make_draw(rng), Predictor(PANEL, [3], make_cells(rng), np.ones((2, 1)))
    mean, variance = predictor.moments(draw)
    levels = np.searchsorted([0, 1.0, 2.5], rng.normal(mean, np.sqrt(variance), (20_000, 54)))
    shares = np.transpose([(levels == level).mean(axis=0) for level in range(4)])
    np.testing.assert_allclose(predictor.probabilities(draw), shares, atol=0.015)


def test_sites_may_share_a_location():
    twins = replace(PANEL, coordinates=PANEL.coordinates[[0, 0, 2, 3]])
    values, explained = Kriging(twins, PANEL.coordinates[:1]).extend(np.array([[2, 2, 0, 1]]), 0.01)
    np.testing.assert_allclose([values[0, -1], explained[-1]], [2, 1], atol=1e-6)


@pytest.mark.parametrize("decay", [0.001, 0.01, 0.1])
def test_nearest_neighbours_are_close_to_all_sites(decay, monkeypatch):
    every = simulate([Segment(3)], n_sites=320)
    panel, new = every.select(np.arange(300)), every.coordinates[300:]
    field = draw_field(np.random.default_rng(0), Field(1, decay), panel.distances(), panel.times)
    exact = Kriging(panel, new).extend(field, decay)
    monkeypatch.setattr(kriging, "EXACT_SITES", 100)
    near = Kriging(panel, new).extend(field, decay)
    assert not np.array_equal(near[0], exact[0])
    np.testing.assert_allclose(near[0], exact[0], atol=0.02)
    np.testing.assert_allclose(near[1], exact[1], atol=1e-3)
