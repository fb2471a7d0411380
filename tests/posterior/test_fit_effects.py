from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from stcp_jax.data.panel import Covariates
from stcp_jax.posterior.fit_effects import ShareDraws, summarised
from stcp_jax.report.differences import differences
from stcp_jax.report.prose.wording import describe
from tests.results.examples import example_fit, example_panel


@pytest.fixture(scope="module")
def planted():
    """Half the sites are treated, and rise by 2 after time 30. Nothing else moves."""
    panel = example_panel()
    treated = np.broadcast_to(np.arange(8) < 4, (60, 8))
    raw = np.stack([treated, 1000 * panel.covariates.raw[..., 0]], axis=-1)
    panel = replace(panel, covariates=Covariates.standardise(["treated", "dollars"], raw))
    fit = example_fit(panel, [30])
    draws = {name: np.zeros_like(fit.draws[name]) for name in ("intercept", "beta", "gamma")}
    draws["intercept"][..., 1] = draws["beta"][..., 1, 0] = 1.0
    draws |= {"sigma_v": 0 * fit.draws["sigma_v"], "cutpoint": 0 * fit.draws["cutpoint"] + [1, 2]}
    fit = replace(fit, draws=fit.draws | draws)
    zero, mean = np.zeros((3, 60, 8)), 2.0 * treated * (np.arange(60) >= 30)[:, None]
    shares = ShareDraws(panel, [30])
    values = {name: draws[:, 0] for name, draws in fit.draws.items()}
    shares.update(values | {"u": zero, "v": zero, "mean": zero + mean})
    return replace(fit, share_draws=shares.snapshot())


def test_a_change_is_weighed_over_the_reports_after_it(planted):
    seen = planted.panel.levels[30:] > 0
    treated = seen[:, :4].sum() / seen.sum()
    expected = treated * (ndtr(2 - np.arange(3)) - ndtr(-np.arange(3)))
    assert [effect.difference for effect in planted.effects[30]] == pytest.approx(expected)


def test_a_yes_no_slope_is_from_no_to_yes_and_leaves_the_baseline_alone(planted):
    slope = planted.slopes[1]
    assert (slope.covariate, slope.segment, slope.per_unit) == ("treated", 2, pytest.approx(2))
    assert slope.effects[1].difference == pytest.approx(ndtr(1) - ndtr(-1))
    table = differences(planted, 0)["difference"]
    assert table[["Baseline", "Effect of treated"]].tolist() == pytest.approx([0, 2])
    assert "Effect of dollars per 1,000" in table
    assert any("+68.3 percentage points" in x and "+2 a unit" in x for x in describe(planted))


def test_without_a_change_the_old_field_runs_on():
    panel = example_panel()
    values = example_fit(panel, [58]).last_values
    values |= {name: 0 * values[name] for name in ("intercept", "beta", "gamma", "u", "v")}
    values["v"][:, 57], values["sigma_v"][:], values["phi_vt"][:] = 1.0, 0.8, 0.5
    shares = ShareDraws(panel, [58])
    for _ in range(300):
        shares.update(values)
    kept, seen = np.exp(-0.5 * np.array([1, 2])), (panel.levels[58:] > 0).sum(axis=1)
    expected = np.average(ndtr(kept / np.sqrt(1 + 0.64 * (1 - kept**2))), weights=seen)
    assert shares.snapshot()["changes"][:, 0, 1, 0].mean() == pytest.approx(expected, abs=0.01)


def test_an_interval_from_few_draws_holds_a_new_one_95_times_in_100():
    rng = np.random.default_rng(0)
    pairs = ndtr(ndtri([0.8, 0.1]) + 0.4 * rng.normal(size=(40, 524, 2)))
    covered = []
    for own in pairs:
        (effect,), new = summarised(own[:24, :, None]), own[24:] @ [1, -1]
        covered.append(np.mean((effect.lower < new) & (new < effect.upper)))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)
