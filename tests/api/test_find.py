"""`find` from end to end. All panels have 30 sites and no covariate, to share one compilation."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stcp_jax as stcp
from stcp_jax.api import finding
from stcp_jax.data.neighbours import nearest, positions
from stcp_jax.model.example import example_panel
from stcp_jax.report.prose.decomposition import cautions
from stcp_jax.storage.tables import panel_table
from stcp_jax.terms import tiles
from stcp_jax.terms.background import Background, calendar_periods
from tests.cli.running import stcp_command

STORED = Path(__file__).parents[1] / "storage" / "find_format_1"


def planted(added, n_sites=30, seed=0):
    """Weekly, with a field, unit noise and `added(time, panel)` on the latent scale."""
    fine = np.linspace(-12, 12, 481)
    panel = stcp.simulate([stcp.Segment(40, 0.0)], n_sites=n_sites, cutpoints=fine, seed=seed)
    latent = -12 + 0.05 * (panel.levels - 1.5) + added(panel.times[:, None], panel)
    levels = 1 + np.searchsorted([0.0, 1.5, 3.0], latent)
    return replace(panel, levels=levels, level_names=tuple("1234"))


@pytest.fixture(scope="module")
def example():
    return stcp.find(example_panel())


def test_the_example_is_taken_apart_into_what_was_planted(example):
    rise, fall = example.findings
    assert (rise.kind, rise.direction, rise.region) == ("common", "up", None)
    assert 30 in rise.credible_set and 6 <= rise.steps_taken <= 13
    assert (fall.kind, fall.direction, fall.index, fall.steps_taken) == ("regional", "down", 54, 1)
    panel = example.panel
    north = nearest(positions(panel), positions(panel)[[panel.coordinates[:, 0].argmax()]], 7)[0]
    assert set(fall.sites) == {panel.sites[i] for i in north}
    assert [(s.index, s.steps_taken, s.direction) for s in example.spikes] == [(14, 1, "down")]
    assert (example.seasons[0].period, example.trend.probability < 0.5) == (12, True)
    assert example.seasons[0].probability > 0.99 and example.converged and not example.warnings


def test_effects_are_shares_that_the_data_bear_out(example):
    for change in example.findings:
        sites = np.isin(example.panel.sites, change.sites)
        after = example.panel.levels[change.index : change.until, sites]
        assert [effect.at_or_above for effect in change.effects] == [2, 3, 4]
        for effect in change.effects:
            assert effect.share == pytest.approx((after >= effect.at_or_above).mean(), abs=0.06)
            assert effect.lower < effect.difference < effect.upper
    # The regional fall was 3, in a latent spread of about 1.4 around a mean of 3.
    assert example.findings[1].effects[1].lower < -0.72 < example.findings[1].effects[1].upper


def test_renaming_the_sites_changes_nothing_else(example):
    order = np.random.default_rng(0).permutation(30)
    renamed = replace(example.panel.select(order), sites=example.panel.sites)
    old_name = dict(zip(renamed.sites, np.array(example.panel.sites)[order], strict=True))
    for ours, theirs in zip(stcp.find(renamed).findings, example.findings, strict=True):
        assert (ours.index, ours.probability, ours.effects) == (
            theirs.index,
            theirs.probability,
            theirs.effects,
        )
        assert {old_name[site] for site in ours.sites} == set(theirs.sites)


def test_reversing_time_and_the_levels_mirrors_the_findings(example):
    panel = example.panel
    mirrored = stcp.find(replace(panel, levels=5 - panel.levels[::-1]), seed=1)
    for ours, theirs in zip(mirrored.findings[::-1], example.findings, strict=True):
        assert abs(panel.n_times - ours.index - theirs.index) <= 1
        assert (ours.kind, ours.direction, ours.sites) == (
            theirs.kind,
            theirs.direction,
            theirs.sites,
        )


def test_an_episode_is_two_findings_in_one_sentence_and_a_dip_is_none():
    dips = planted(lambda t, _: 2.5 - 4.0 * ((t >= 10) & (t < 20)) - 4.0 * ((t >= 30) & (t < 32)))
    result = stcp.find(dips)
    assert [(f.index, f.direction, f.ends_episode) for f in result.findings] == [
        (10, "down", None),
        (20, "up", 10),
    ]
    assert [(s.index, s.steps_taken, s.direction) for s in result.spikes] == [(30, 2, "down")]
    assert re.search(r"^Episode: a fall after .* and back after .*$", str(result), re.M)


def test_a_large_panel_names_its_district_and_resumes_to_the_same_answer(monkeypatch, tmp_path):
    monkeypatch.setattr(finding, "EXACT_EVIDENCE_SITES", 30)
    monkeypatch.setattr(tiles, "TILE_SITES", 30)

    def district(panel):
        return np.isin(range(120), nearest(positions(panel), positions(panel)[:1], 10))

    panel = planted(lambda t, panel: 0.5 + 3.5 * (t >= 22) * district(panel), n_sites=120)
    whole = stcp.find(panel)
    (change,) = whole.findings
    assert (change.index, change.kind) == (
        22,
        "regional",
    ) and "30 of the 120" in whole.approximation
    assert set(change.sites) == set(np.array(panel.sites)[district(panel)])

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(finding, "_moves_by_tile", interrupt)
        stcp.find(panel, out=tmp_path)
    for done in ("sample_terms", "search_tile"):
        monkeypatch.setattr(finding, done, interrupt)
    with ThreadPoolExecutor(2) as executor:
        (resumed,) = stcp.find(panel, out=tmp_path, executor=executor).findings
    assert (resumed.probability, resumed.sites, resumed.effects) == (
        change.probability,
        change.sites,
        change.effects,
    )


def test_the_smallest_tiles_answer_for_every_site_once_and_the_prior_sums_to_one():
    panel = stcp.simulate([stcp.Segment(2)], n_sites=700, shared_field=None)
    cover, left = tiles.tiles(panel)
    assert sorted(np.concatenate([tile.home for tile in cover])) == list(range(700))
    assert all(len(set(t.searched)) == 40 and set(t.home) <= set(t.searched) for t in cover)
    assert left + sum(tile.share for tile in cover) == pytest.approx(1)


def test_the_command_by_group_saves_what_loads_and_reports_again(capsys, tmp_path):
    panels = {
        "steady": planted(lambda t, _: 1.5 + 0 * t),
        "=rises": planted(lambda t, _: 4.0 * (t >= 25)),
    }
    frames = [panel_table(panel).assign(zone=name) for name, panel in panels.items()]
    pd.concat(frames).to_csv(file := tmp_path / "zones.csv", index=False)
    out = tmp_path / "out"
    status, printed, _ = stcp_command(
        capsys, "find", file, "--by", "zone", "--trend", "--out", out, "--cache", "off"
    )
    assert status == 0 and "Found a change in 1 of 2 groups." in printed
    groups = {g["group"]: g for g in json.loads((out / "summary.json").read_text())["groups"]}
    assert [f["index"] for f in groups["=rises"]["findings"]] == [25]
    assert pd.read_csv(out / "findings.csv")["group"].tolist() == ["'=rises"]
    loaded = stcp.load(out)
    assert loaded.results["steady"].trend.probability == 1 and not loaded.findings["steady"]
    assert "Found no change. The mean level ranged from" in str(loaded.results["steady"])
    assert "Each group" in (out / "report.html").read_text()


def test_a_stored_result_opens_whole(tmp_path):
    result, summary = stcp.load(STORED), json.loads((STORED / "summary.json").read_text())
    assert (
        [f.index for f in result.findings] == [f["index"] for f in summary["findings"]] == [30, 54]
    )
    result.save(tmp_path)
    again = json.loads((tmp_path / "summary.json").read_text())
    for key in ("findings", "possible", "spikes", "seasons", "trend", "slopes"):
        assert again[key] == summary[key]
    assert len(pd.read_csv(tmp_path / "common_path.csv")) == 72
    page = (tmp_path / "report.html").read_text()
    assert "The path taken apart" in page and "The sites that moved" in page
    assert result.to_frame()["kind"].tolist() == ["common", "regional"]
    assert len(stcp.plot.decomposition(result).figure.axes) == 6


def test_replacing_a_result_removes_its_own_tables_and_no_others(tmp_path):
    found, detected = stcp.load(STORED), stcp.load(STORED.parents[1] / "results" / "format_1")
    found.save(tmp_path)
    detected.save(tmp_path, overwrite=True)
    assert not (tmp_path / "spikes.csv").exists()
    (tmp_path / "spikes.csv").write_text("the user's")
    detected.save(tmp_path, overwrite=True)
    assert (tmp_path / "spikes.csv").read_text() == "the user's"


def test_chains_that_disagree_and_a_full_model_are_told():
    result = replace(stcp.load(STORED), converged=False)
    assert [text[:19] for text in cautions(result, 0.5)] == [
        "The chains disagree",
        "The panel has as ma",
    ]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ([], "--example"),
        (["--example", "a.csv"], "no FILE"),
        (["--example", "--seed=-1"], "--seed"),
    ],
)
def test_bad_arguments_get_one_line(capsys, arguments, named):
    status, _, said = stcp_command(capsys, "find", *arguments)
    assert status == 2 and named in said and len(said.splitlines()) == 1


@pytest.mark.parametrize(
    ("unit", "size", "count", "first", "periods"),
    [
        ("month", 1, 40, 0, [[12]]),
        ("month", 3, 40, 0, [[4]]),
        ("week", 1, 60, 0, [[26.08875]]),
        ("day", 1, 800, 0, [[7], [365.2425]]),
        ("hour", 1, 100, 0, [[24]]),
        ("year", 1, 100, 0, []),
        ("", 1, 30, 1960, []),
        ("", 1, 30, 1, [[4, 7, 12]]),
    ],
)
def test_seasons_come_from_the_calendar(unit, size, count, first, periods):
    panel = stcp.simulate([stcp.Segment(count)], n_sites=1)
    labels = tuple(map(str, range(first, first + count)))
    panel = replace(panel, step_unit=unit, step_size=size, time_labels=labels)
    assert calendar_periods(panel) == periods
    forced = Background.of(panel, seasons=[12]).blocks[1]
    assert [(option.period, option.probability) for option in forced] == [(12, 1)]
