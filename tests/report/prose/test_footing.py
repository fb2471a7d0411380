from dataclasses import replace

import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.report.prose.footing import turnover_warning
from stcp_jax.report.prose.places import where
from stcp_jax.report.prose.wording import describe
from stcp_jax.results.detection import SiteShifts

PANEL = stcp.simulate([stcp.Segment(20, 0.0), stcp.Segment(20, 3.0)], n_sites=12)
TAKING_TURNS = replace(PANEL, levels=PANEL.levels * (np.arange(40)[:, None] % 12 == range(12)))


def replaced(n_old, overlap=0):
    """The first sites end and the last six begin after 20 time points."""
    levels = PANEL.levels.copy()
    levels[20 + overlap :, :n_old] = levels[:20, 6:] = 0
    return replace(PANEL, levels=levels)


@pytest.mark.parametrize(
    ("panel", "index", "opening"),
    [
        (replaced(6), 20, "No site reports on both sides"),
        (replaced(6), 21, "No site reports on both sides"),
        (replaced(6, overlap=2), 20, "No site reports on both sides"),
        (replaced(5), 20, "Only 1 of the 12 sites reports on both sides"),
        (replaced(6), 10, None),
        (PANEL, 20, None),
        (PANEL, 39, None),
        (TAKING_TURNS, 20, None),
    ],
)
def test_a_change_of_sites_is_named(panel, index, opening):
    warning = turnover_warning(panel, index)
    assert warning.startswith(opening) if opening else warning is None


def test_detect_says_so_in_the_finding_and_in_a_warning(kernels):
    result = stcp.detect(replaced(6), final_fit=False)
    assert "No site reports on both sides" in describe(result)[1]
    assert result.warnings[0].startswith("No site reports on both sides")


@pytest.mark.parametrize(
    ("n_against", "n_named_with", "expected"),
    [
        (1, 0, "It was widespread: 11 of 12 sites went up"),
        (3, 0, "It was widespread: 9 of 12 sites went up"),
        (1, 11, "11 of 12 sites clearly rose"),
    ],
)
def test_a_stray_site_is_not_named_against_a_widespread_change(
    kernels, n_against, n_named_with, expected
):
    (finding,) = stcp.detect(PANEL, final_fit=False).findings
    sites = np.arange(12)
    size, named = np.where(sites < n_against, -1.0, 1.0), sites < n_against + n_named_with
    told = " ".join(where(PANEL, replace(finding, shifts=SiteShifts(sites, size, size, named))))
    assert told.startswith(expected)
    assert ("fell" in told) == (n_against > 1 or n_named_with > 0)
