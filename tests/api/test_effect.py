import json
from pathlib import Path

import jax
import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.api import effect as api
from stcp_jax.storage.tables import panel_table
from stcp_jax.terms.known_date.controlled import Controlled
from tests.cli.running import stcp_command
from tests.results.examples import assert_same
from tests.terms.known_date.panels import DATE, LEVEL, Case, planted

STORED = Path(__file__).parents[1] / "results" / "format_1_effect"


def test_the_command_finds_a_staggered_effect(tmp_path, capsys):
    known = planted(Case("scattered", True, 2.0), [0])
    panel, starts = known.panel, known.treatment.starts
    dates = np.array([*panel.time_labels, ""])[starts]
    panel_table(panel).assign(since=np.tile(dates, panel.n_times)).to_csv(tmp_path / "panel.csv")
    out = tmp_path / "out"
    status, shown, said = stcp_command(
        capsys, "effect", tmp_path / "panel.csv", "--at", "since", "--out", out, "--quiet"
    )
    assert (status, said) == (0, "") and "rose against the controls from each site's" in shown
    summary = json.loads((out / "summary.json").read_text())
    found = summary["effects"][LEVEL - 2]
    assert 0 < found["lower"] < known.truth() < found["upper"]
    assert (summary["kind"], summary["parallel_before"]) == ("effect", True)
    assert summary["log_bf"] > np.log(100) and len(summary["sites"]) == 8
    assert "8 treated sites with 12 controls" in (out / "report.html").read_text()


def test_groups_that_drift_apart_are_told_so():
    known = planted(Case("scattered", False, 0.0, drift=6.0), [0])
    at = known.panel.time_labels[DATE]
    result = stcp.effect(known.panel, at, treated=known.treatment.treated, within=5)
    assert result.parallel_before is False and "did not move alike" in str(result)
    assert [stretch.last for stretch in result.by_time] == list(range(DATE + 1, DATE + 6))


def test_the_draws_have_the_variance_that_ep_gives():
    known, rng = planted(Case("block", False, 0.0), [0]), np.random.default_rng(0)
    with jax.enable_x64():
        model = Controlled.fit(known.panel, stcp.Prior(), known.treatment)
        # One call draws the fields only 200 times, which leaves an error of 0.05 in each mean.
        calls = [model.estimate(1000, rng) for _ in range(10)]
    draws = np.concatenate([call.mean for call in calls])
    mean, variance = (part[calls[0].times, calls[0].sites] for part in model.fields.marginals)
    assert np.abs(draws.mean(axis=0) - mean).max() < 0.25
    assert np.mean(draws.var(axis=0) / variance) == pytest.approx(1, abs=0.05)


def test_without_controls_the_effect_ends_at_the_next_change():
    segments = [stcp.Segment(14, -1.0), stcp.Segment(12, 1.5), stcp.Segment(14, 4.5)]
    panel = stcp.simulate(segments, n_sites=20, shared_field=stcp.Field(0.5, 0.05, 1.0))
    result = stcp.effect(panel, panel.time_labels[14])
    assert result.other_change == result.running[-1].last == 26 and result.log_bf > np.log(100)
    after = (panel.levels[14:26] >= 2).mean() - (panel.levels[:14] >= 2).mean()
    assert result.effects[0].lower < after < result.effects[0].upper
    assert result.parallel_before is None and "anything else that happened" in str(result)


def test_a_large_panel_keeps_its_few_treated_sites_and_the_time_around_the_date():
    panel = stcp.simulate([stcp.Segment(900)], n_sites=130, shared_field=None)
    treatment = api.treatment_of(panel, panel.time_labels[850], panel.sites[-4:])
    part, kept, notes = api._affordable(panel, treatment, 0)
    assert part.levels.shape == (400, 120) and len(notes) == 2
    assert np.array(part.sites)[kept.treated].tolist() == list(panel.sites[-4:])
    assert part.time_labels[kept.first] == panel.time_labels[850]


def test_a_stored_effect_opens_and_is_saved_the_same(tmp_path, kernels):
    result = stcp.load(STORED)
    assert result.to_frame()["at_or_above"].tolist() == [2, 3, 4]
    result.save(tmp_path)
    assert_same(stcp.load(tmp_path), result)
    old, new = (json.loads((x / "summary.json").read_text()) for x in (STORED, tmp_path))
    assert all(new[key] == old[key] for key in ("effects", "log_bf", "parallel_before", "sites"))
