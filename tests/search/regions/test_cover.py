from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

import stcp_jax as stcp
from stcp_jax.data.neighbours import neighbours, positions
from stcp_jax.search.regions.cover import TESTED_SITES, cover


def scattered(n_sites):
    return stcp.simulate([stcp.Segment(3)], n_sites=n_sites, shared_field=None)


@pytest.mark.parametrize("n_sites", [10, 41, 101, 700])
@pytest.mark.parametrize("awkward", [False, True])
def test_every_site_is_tested_and_the_weights_sum_to_one(n_sites, awkward):
    panel = scattered(n_sites)
    if awkward:
        panel.coordinates[: n_sites // 2], panel.coordinates[-1] = (60, 179.9), (-40, -179.9)
    regions = cover(panel)
    assert set(np.concatenate([region.tested for region in regions])) == set(range(n_sites))
    assert logsumexp([region.log_weight for region in regions]) == pytest.approx(0)
    for sites, tested, _ in regions:
        assert set(tested) <= set(sites) and len(set(tested)) == min(len(sites), TESTED_SITES)


def test_the_levels_have_no_say():
    panel = scattered(60)
    other = replace(panel, levels=0 * panel.levels)
    assert repr(cover(panel)) == repr(cover(other))


def test_any_district_holds_most_of_some_region():
    panel = scattered(800)
    small = np.array([region.sites for region in cover(panel) if len(region.sites) == 24])
    for district in neighbours(positions(panel), 40)[::10]:
        assert np.isin(small, district).mean(axis=1).max() > 2 / 3


def test_neighbours_are_those_of_the_distance_matrix_across_the_date_line():
    panel = scattered(30)
    panel.coordinates[:, 1] = (panel.coordinates[:, 1] + 76) % 360 - 180
    assert np.ptp(panel.coordinates[:, 1]) > 350
    expected = np.argsort(panel.distances(), axis=1)[:, 1:5]
    np.testing.assert_array_equal(neighbours(positions(panel), 4), expected)
