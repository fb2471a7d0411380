"""Predictive checks and prediction on the real sampler. All panels share one compiled shape."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy

import stcp_jax as stcp
from stcp_jax.model.simulation import draw_field
from stcp_jax.report.prose.checks import check_warnings
from stcp_jax.storage import directory

WHOLE = stcp.simulate([stcp.Segment(60)], n_sites=16, extent_km=250)
WEEKS = WHOLE.times[:, None]
FITTED, NEW = np.arange(12), np.arange(12, 16)


def fit_with(extra, sd=1.0, hidden=0.1):
    """A fit to 12 of the sites with some of their cells hidden, and all the true levels."""
    rng = np.random.default_rng(0)
    field = draw_field(rng, stcp.Field(sd), WHOLE.distances(), WHOLE.times)
    truth = 1 + np.searchsorted([0, 1.5, 3], 1.5 + field + extra + rng.normal(size=field.shape))
    panel = replace(WHOLE, levels=np.where(rng.random(truth.shape) < hidden, 0, truth))
    return stcp.fit(panel.select(FITTED), draws=200), truth


@pytest.fixture(scope="module")
def from_the_model():
    return fit_with(0.0, sd=2.0, hidden=0.35)


def test_checks_are_quiet_on_data_from_the_model(from_the_model):
    checks = from_the_model[0].checks
    assert checks.replicates >= 200 and check_warnings(checks) == []


@pytest.mark.parametrize(
    ("extra", "advice"),
    [
        (0.1 * (WEEKS - 30), "Try --trend."),
        (1.5 * np.sin(2 * np.pi * WEEKS / 12), "Try --season 12,"),
        (np.resize([1.5, -1.5], 16), "Try --site-effects."),
    ],
    ids=["trend", "season", "sites"],
)
def test_a_fit_cannot_hide_a_misfit_in_its_fields(extra, advice):
    assert any(advice in warning for warning in fit_with(extra)[0].warnings)


def test_a_loaded_fit_predicts_what_it_never_saw(from_the_model, tmp_path, monkeypatch):
    fit, truth = from_the_model
    monkeypatch.setattr(directory, "try_report", lambda *arguments: None)
    fit.save(tmp_path)
    t, site = np.nonzero(np.hstack([fit.panel.levels == 0, np.ones((60, len(NEW)), bool)]))
    cells = pd.DataFrame(WHOLE.coordinates[site], columns=["lat", "lon"])
    cells = cells.assign(site=np.array(WHOLE.sites)[site], time=np.array(WHOLE.time_labels)[t])
    table = stcp.load(tmp_path).predict(cells, draws=24)
    pd.testing.assert_frame_equal(table, fit.predict(cells, draws=24))

    probabilities = table.filter(like="p_").to_numpy()
    of_truth = probabilities[np.arange(len(t)), truth[t, site] - 1]
    shares = np.bincount(truth.ravel()) / truth.size
    gain = np.log(of_truth / shares[truth[t, site]])
    for part in (gain[site < NEW[0]], gain[site >= NEW[0]]):
        assert part.mean() > 2 * part.std() / np.sqrt(len(part))
    # Honest probabilities are as surprised by the truth as they expect to be.
    excess = -np.log(of_truth) - entropy(probabilities, axis=1)
    assert abs(excess.mean()) < 3 * excess.std() / np.sqrt(len(excess))
