from dataclasses import replace

import numpy as np
import pytest

from stcp_jax.model.simulation import Field, Segment, draw_field, simulate
from stcp_jax.posterior.checks import PredictiveChecks
from stcp_jax.report.prose.checks import check_warnings

PANEL = simulate([Segment(60)], n_sites=20, missing=0.05)
TIMES = PANEL.times[:, None]


def panel_and_draw(seed, extra=0.0, panel=PANEL):
    """Levels, and the values that made them, with `extra` hidden in U as a fit would hide it."""
    rng = np.random.default_rng(seed)
    field = Field()
    u = draw_field(rng, field, panel.distances(), panel.times) + extra
    levels = 1 + np.searchsorted([0, 1.5, 3], 1.5 + u + rng.standard_normal(u.shape))
    draw = {"u": u, "v": 0 * u, "mean": 1.5 + u, "cutpoint": [1.5, 3.0]}
    draw |= {"sigma_u": field.sd, "phi_us": field.space_decay, "phi_ut": field.time_decay}
    draw |= {"sigma_v": [0.0, 0.0], "phi_vs": [1.0, 1.0], "phi_vt": [1.0, 1.0]}
    values = {name: np.array([value] * 3) for name, value in draw.items()}
    return replace(panel, levels=np.where(panel.levels > 0, levels, 0)), values


def checked(panel, values, updates=8):
    checks = PredictiveChecks(panel, [30])
    for _ in range(updates):
        checks.update(values)
    return checks


def test_p_values_are_spread_evenly_on_data_from_the_model():
    tables = [checked(*panel_and_draw(seed), updates=4).table() for seed in range(20)]
    p_values = np.array([table["p_value"] for table in tables])
    assert (p_values < 0.01).sum() <= 4  # of 100, where 1 is expected
    assert np.all(np.abs(p_values.mean(axis=0) - 0.5) < 0.2)


@pytest.mark.parametrize(
    ("extra", "advice"),
    [
        (0.1 * (TIMES - 30), "Try --trend."),
        (np.sin(2 * np.pi * TIMES / 12), "Try --season 12,"),
        (np.resize([1.0, -1.0], PANEL.n_sites), "Try --site-effects."),
    ],
    ids=["trend", "season", "sites"],
)
def test_a_misfit_names_its_option(extra, advice):
    assert any(advice in warning for warning in check_warnings(checked(*panel_and_draw(0, extra))))


def test_levels_carried_forward_are_too_persistent():
    panel, values = panel_and_draw(0)
    stale = replace(panel, levels=np.repeat(panel.levels[::3], 3, axis=0))
    assert any("carried forward" in warning for warning in check_warnings(checked(stale, values)))


def test_bands_hold_the_observed_means():
    checks = checked(*panel_and_draw(0))
    for by, count in [("time", 60), ("site", 20)]:
        table = checks.mean_levels(by)
        assert len(table) == count
        assert table["observed"].between(table["lower"], table["upper"]).mean() > 0.8
        assert (table["upper"] - table["lower"]).max() < 2.5


def test_a_restored_accumulator_carries_on_exactly():
    panel, values = panel_and_draw(0)
    resumed = PredictiveChecks(panel, [30])
    resumed.restore(checked(panel, values, updates=1).snapshot())
    resumed.update(values)
    np.testing.assert_equal(resumed.snapshot(), checked(panel, values, updates=2).snapshot())


def test_a_large_panel_is_checked_on_some_of_its_sites():
    panel, values = panel_and_draw(0, panel=simulate([Segment(40)], n_sites=130))
    assert len(checked(panel, values, updates=1).mean_levels("site")) == 100


def test_checks_that_the_shape_rules_out_are_left_out():
    panel, values = panel_and_draw(0, panel=simulate([Segment(3)], n_sites=1))
    checks = PredictiveChecks(panel, [1])
    assert checks.table().empty
    checks.update(values)
    assert list(checks.table()["check"]) == ["trend", "shares_by_time", "persistence"]
