import json

import numpy as np
import pytest
from scipy.special import logsumexp

import stcp_jax as stcp
from benchmarks.exact import DenseModel, log_box_probability, log_evidence
from tests.evidence.test_span import CHECKS


@pytest.mark.parametrize("side", [(0.0, np.inf), (-np.inf, 0.0)])
def test_an_orthant_with_correlations_of_a_half_has_its_known_probability(side):
    n_cells, count = 9, 2000
    covariance = np.tile((1 + np.eye(n_cells)) / 2, (count, 1, 1))
    lower, upper = (np.full((count, n_cells), bound) for bound in side)
    found = log_box_probability(covariance, lower, upper, np.random.default_rng(0))
    assert np.exp(logsumexp(found)) / count == pytest.approx(1 / (n_cells + 1), rel=0.02)


@pytest.mark.parametrize("name", ["tiny_full", "tiny_gaps"])
def test_the_stored_peak_is_found_again(name):
    exact = json.loads((CHECKS / f"{name}.json").read_text())
    panel = stcp.read_panel(CHECKS / f"{name}.csv", covariates=["x"] * bool(exact["covariate_x"]))
    t0 = int(np.argmax(exact["log_evidence"]))
    model = DenseModel(panel, stcp.Prior.preset(exact["model"]), t0)
    found, _ = log_evidence(model, 4000, np.random.default_rng(0))
    assert found == pytest.approx(exact["log_evidence"][t0], abs=0.5)
