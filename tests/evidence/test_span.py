import json
from pathlib import Path

import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.evidence.subsample import even_subsample

# Exact L(t) by dense GHK integration, with its Monte Carlo error.
CHECKS = Path(__file__).parent / "checks"


@pytest.mark.parametrize("name", ["tiny_change", "tiny_full", "tiny_gaps"])
def test_detect_reports_the_exact_evidence(name):
    exact = json.loads((CHECKS / f"{name}.json").read_text())
    panel = stcp.read_panel(
        CHECKS / f"{name}.csv", covariates=["x"] if exact["covariate_x"] else []
    )
    result = stcp.detect(panel, model=exact["model"], min_segment=4, final_fit=False)
    found, expected = result.tests[0].evidence.log_evidence, np.array(exact["log_evidence"])

    weighty = expected >= expected.max() - 5
    allowed = 0.5 + 3 * np.array(exact["standard_error"])
    assert (np.abs(found - expected) <= allowed)[weighty].all(), found - expected


@pytest.mark.parametrize("kinds", [["everything"], "all"])
def test_a_planted_step_is_found_and_named(kinds):
    segments = [stcp.Segment(14, -1.0), stcp.Segment(14, 4.0)]
    panel = stcp.simulate(segments, n_sites=16, shared_field=stcp.Field(0.5), missing=0.1)
    result = stcp.detect(panel, kinds=kinds, final_fit=False)
    assert result.changepoints == [14]
    probabilities = result.tests[0].evidence.kind_probabilities
    assert probabilities.get("covariance", 0) < 0.01


def test_a_panel_without_a_change_has_none():
    result = stcp.detect(stcp.simulate([stcp.Segment(28)], n_sites=16), final_fit=False)
    assert [test.verdict for test in result.tests] == ["none"]
    assert result.tests[0].log_bf < 0


def test_the_subsample_is_spread_evenly_and_prefers_sites_that_report():
    panel = stcp.simulate([stcp.Segment(3)], n_sites=800)
    panel.levels[:, ::2] = 0
    kept = even_subsample(panel, 40)
    assert len(set(kept)) == 40
    assert (kept % 2 == 1).all()
    north, east = (panel.coordinates[kept] > np.median(panel.coordinates, axis=0)).T
    assert np.abs(np.bincount(2 * north + east) - 10).max() <= 3
