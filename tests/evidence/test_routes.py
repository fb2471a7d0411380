"""The routes that the search for modes may take all lead to the same evidence."""

import jax
import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.ep import batches
from stcp_jax.ep.change_model import ChangeModel
from stcp_jax.ep.quasi_newton import Effort
from stcp_jax.ep.span_data import SpanData
from stcp_jax.ep.spectral import Spectral
from stcp_jax.evidence.result import KINDS, Evidence
from stcp_jax.evidence.span import span_evidence

PANEL = stcp.simulate([stcp.Segment(17, -0.5), stcp.Segment(17, 3.0)], n_sites=16, missing=0.1)
# Between two log Bayes factors of this panel, each from a few dozen importance draws.
NOISE = 2.0


def weigh(seed=0):
    batches.tally.clear()
    return span_evidence(PANEL, stcp.Prior(), seed=seed, kinds=KINDS)


@pytest.fixture(scope="module")
def dense():
    return weigh()


def test_the_surrogate_changes_the_route_and_not_the_answer(dense, monkeypatch):
    monkeypatch.setattr(batches, "SURROGATE_STEP_COST", 0)
    found = weigh()
    assert batches.tally["spectral passes"] > 0
    assert found.likeliest() == dense.likeliest() == 17
    assert abs(found.log_bf - dense.log_bf) < NOISE


def test_a_surrogate_that_breaks_down_leaves_the_work_to_dense_ep(dense, monkeypatch):
    def broken(data, whole=Spectral.of):
        surrogate = whole(data)
        return surrogate._replace(covariates=surrogate.covariates * np.nan)

    monkeypatch.setattr(batches, "SURROGATE_STEP_COST", 0)
    monkeypatch.setattr(Spectral, "of", broken)
    found = weigh()
    assert batches.tally["spectral passes"] > 0
    assert found.likeliest() == 17
    assert abs(found.log_bf - dense.log_bf) < NOISE


def test_the_seed_moves_only_the_draws(dense):
    other = weigh(seed=1)
    np.testing.assert_array_equal(other.tie_break, dense.tie_break)
    assert other.log_bf != dense.log_bf
    np.testing.assert_array_equal(weigh(seed=1).log_posterior, other.log_posterior)


def test_without_covariates_the_level_is_the_coefficients(dense):
    assert dense.kind_log_bf["level"] == dense.kind_log_bf["coefficients"]


def test_batches_give_what_threads_give(monkeypatch):
    models = [ChangeModel(PANEL, stcp.Prior(), kind, (True, True)) for kind in KINDS]

    def run():
        engine = batches.Engine(SpanData.of(PANEL, stcp.Prior()))
        starts = [engine.initial(m, 9 + 4 * i, np.zeros(m.size)) for i, m in enumerate(models)]
        modes = engine.search(starts, [Effort(steps, 0.01, 0.01) for steps in range(4)])
        return [mode.log_density for mode in modes], engine.profiles(modes)

    with jax.enable_x64():
        by_threads = run()
        monkeypatch.setattr(batches, "on_accelerator", lambda: True)
        monkeypatch.setattr(batches, "BATCH", 3)
        for ours, theirs in zip(run(), by_threads, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-5)


@pytest.mark.parametrize(("lead", "date"), [(0.0, 2), (0.9, 2), (-0.9, 2), (1.5, 2), (3.0, 4)])
def test_noise_does_not_choose_between_dates_that_tie(lead, date):
    before_draws = np.array([0, -5, 3.1, -5, 3.0, -5, 0])
    curve = np.array([0, -5, 3.0, -5, 3.0 + lead, -5, 0])
    assert Evidence(None, None, curve, 0.0, 0.0, tie_break=before_draws).likeliest() == date


def test_a_second_strong_field_in_one_regime_is_found(shared_data):
    """Dense EP from a start chosen by other means gives −308.8, and the nearest mode −320."""
    panel = stcp.read_panel(shared_data / "real" / "polity_europe.csv")
    found = span_evidence(panel, stcp.Prior(), kinds=KINDS)
    assert found.likeliest() == 30
    assert found.log_evidence[30] > -308.8
