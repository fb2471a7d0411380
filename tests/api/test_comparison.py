from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.api import comparison
from tests.cli.running import stcp_command
from tests.results.examples import example_detection, example_fit, example_panel

CHECKS = Path(__file__).parents[1] / "evidence" / "checks"
_POINTWISE = {"0": "loo_i", "1": "elpd_i"}  # by the major version of ArviZ


@pytest.fixture(scope="module")
def fit():
    return stcp.fit(stcp.read_panel(CHECKS / "tiny_full.csv"), [5], estimates="ep")


@pytest.mark.filterwarnings("ignore")
def test_arviz_leaves_out_a_cell_as_a_refit_does(fit):
    arviz = pytest.importorskip("arviz")
    data = fit.to_arviz(150)
    by_cell = np.asarray(arviz.loo(data, pointwise=True)[_POINTWISE[arviz.__version__[0]]])
    worst = by_cell.argmin()  # where a likelihood that has seen the cell is furthest off
    levels = fit.panel.levels.copy()
    time, site = np.argwhere(levels)[worst]
    level, levels[time, site] = levels[time, site], 0
    refit = stcp.fit(replace(fit.panel, levels=levels), [5], estimates="ep")
    predicted = (
        refit.predict(draws=150)
        .set_index(["site", "time"])
        .loc[fit.panel.sites[site], fit.panel.time_labels[time]]
    )
    assert np.exp(by_cell[worst]) == pytest.approx(
        predicted[f"p_{level}"], abs=4 * predicted["error"]
    )
    replicates, observed = data.posterior_predictive["level"], data.observed_data["level"]
    assert np.corrcoef(replicates.mean(["chain", "draw"]), observed)[0, 1] > 0.8


def test_resampled_draws_do_not_pass_for_more_than_their_weights_are_worth(fit):
    arviz = pytest.importorskip("arviz")
    assert arviz.ess(fit.draws["sigma_u"]) < 1.5 * fit.weights_ess < fit.draws["sigma_u"].size


def test_the_command_says_which_is_better_by_each_measure(monkeypatch, capsys, tmp_path, kernels):
    def cross_validated(fit, *_):
        each = -1.0 - 0.1 * len(fit.changepoints)
        return None, np.full((3, 4, (fit.panel.levels > 0).sum()), each), None

    monkeypatch.setattr(comparison, "_posterior", lambda fit: 3.0 * len(fit.changepoints))
    monkeypatch.setattr(comparison, "_evidence", lambda value, _: (value, 0.1, True))
    monkeypatch.setattr(comparison, "_cross_validated", cross_validated)
    monkeypatch.chdir(tmp_path)
    example_detection().save("two")
    example_fit(changepoints=[]).save("none")
    status, shown, said = stcp_command(capsys, "compare", "two", "none", "--cache", "off")
    assert status == 0 and "none predicts a left-out report best, by more than" in shown
    assert "favours two over none by 400:1." in shown and "of two were chosen" in said


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: [], "at least two"),
        (lambda: [example_fit(example_panel(4))], "different sites"),
        (lambda: [replace(example_detection(), fit=None)], "result 2 holds no fitted model"),
    ],
)
def test_what_cannot_be_compared(other, cause):
    with pytest.raises(stcp.InputError, match=cause):
        stcp.compare(example_fit(), *other())
