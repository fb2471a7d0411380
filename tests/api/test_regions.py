"""The regional search, with stand-ins that read a step off the levels, and once for real."""

import json
import math
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stcp_jax as stcp
from stcp_jax.api import methods
from stcp_jax.data.neighbours import nearest, positions
from stcp_jax.report.page import render
from stcp_jax.report.prose.wording import describe, group_line
from stcp_jax.search.regions import merging
from tests.results.examples import assert_same, peaked_evidence
from tests.search.regions.panels import Case

BLANK = stcp.simulate([stcp.Segment(60)], n_sites=300, shared_field=None)
POINTS = positions(BLANK)
NORTH, SOUTH, BESIDE_NORTH = (
    nearest(POINTS, POINTS[[pick(BLANK.coordinates[:, 0])]], 80)[0][part]
    for pick, part in [(np.argmax, slice(40)), (np.argmin, slice(40)), (np.argmax, slice(40, 80))]
)
ALL = np.arange(300)


def planted(*changes):
    levels = np.random.default_rng(0).choice([1, 2], BLANK.levels.shape, p=[0.9, 0.1])
    for index, sites in changes:
        levels[index:, sites] += 2
    return replace(BLANK, levels=levels, level_names=tuple("abcdef"))


def evidence_in(part, per_site, **fields):
    jumps = np.sum(np.abs(part.levels[2:] + part.levels[1:-1] - 2 * part.levels[:-2]) > 2, axis=1)
    jumps = np.minimum(jumps, np.sum(np.abs(np.diff(part.levels, axis=0))[:-1] > 1, axis=1))
    peaks = {1 + int(jumps.argmax()): per_site * jumps.max()}
    return peaked_evidence(part.n_times, peaks, width=0.2, **fields)


@pytest.fixture
def detect(kernels, monkeypatch):
    """`detect.weighed` lists the dense tests of regions."""

    def weigh_region(part, settings, seed, log_weight):
        run.weighed.append(seed)
        return evidence_in(part, 3.0)

    def screen(parts, settings):
        return [(e.log_bf, e.likeliest()) for e in (evidence_in(part, 3.0) for part in parts)]

    def run(panel, whole=0.15, **options):
        kernels(weigh=lambda span, *_: evidence_in(span, whole, approximation="A subsample."))
        return stcp.detect(panel, **{"regions": "auto", "final_fit": False} | options)

    run.weighed = []
    monkeypatch.setattr(methods, "screen", screen)
    monkeypatch.setattr(methods, "weigh_region", weigh_region)
    return run


def told(result):
    return [(f.index, f.region is not None, set(f.shifts.moved)) for f in result.findings]


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [(20, NORTH), (41, SOUTH)],
        [(20, NORTH), (27, BESIDE_NORTH)],
        [(15, NORTH), (40, NORTH)],
        [(3, SOUTH)],
        [(18, ALL)],
        [(18, ALL), (40, SOUTH)],
    ],
)
def test_each_change_is_one_finding_with_its_own_sites(detect, changes):
    expected = [(index, sites is not ALL, set(sites)) for index, sites in changes]
    assert told(detect(planted(*changes))) == expected


def test_one_date_merges_neighbours_and_keeps_distant_districts_apart(detect):
    (merged,) = detect(planted((30, NORTH), (30, BESIDE_NORTH)), whole=0).findings
    assert set(merged.shifts.moved) == {*NORTH, *BESIDE_NORTH}
    corners = np.argsort(BLANK.coordinates @ [1, 0.7])[[0, -1]]
    districts = nearest(POINTS, POINTS[corners], 25)
    apart = detect(planted(*((30, sites) for sites in districts)), whole=0)
    assert {frozenset(f.shifts.moved) for f in apart.findings} == set(map(frozenset, districts))
    assert sum("Regional change after" in sentence for sentence in describe(apart)) == 2
    for finding, sentence in zip(apart.findings, describe(apart)[1:], strict=False):
        assert re.search(r"The region is \d+ sites around (.*?)\.", sentence)[1] in finding.region


def test_regions_that_do_not_touch_but_name_the_same_sites_are_one_finding(detect, monkeypatch):
    monkeypatch.setattr(merging, "_clusters", lambda tests, near: [[test] for test in tests])
    result = detect(planted((30, NORTH), (30, BESIDE_NORTH)), whole=0)
    assert len(result.regions.tests) > 1
    assert told(result) == [(30, True, {*NORTH, *BESIDE_NORTH})]


def test_a_district_that_the_whole_panel_shows_is_reported_once_as_regional(detect):
    panel = planted((20, NORTH))
    alone, result = detect(panel, whole=1.0, regions=None), detect(panel, whole=1.0)
    assert alone.findings[0].region is None and "--regions auto" in describe(alone)[-1]
    (finding,) = result.findings
    assert finding.counted and result.changepoints == alone.changepoints == [20]
    assert set(finding.sites) <= set(finding.region) and len(finding.region) < 150


def test_a_finding_pays_for_the_number_of_regions(detect):
    result = detect(planted((20, NORTH)))
    best = max(result.regions.tests, key=lambda test: test.log_bf)
    assert best.log_weight == pytest.approx(-math.log(2 * 38), abs=0.1)
    assert result.findings[0].log_bf == pytest.approx(best.log_bf + best.log_weight)
    assert len(detect.weighed) < result.regions.n_regions / 5
    three = detect(planted((20, NORTH[:3])))
    assert max(test.log_bf for test in three.regions.tests) > math.log(10) and not three.findings


def test_a_stopped_search_resumes_and_an_executor_changes_nothing(detect, tmp_path, monkeypatch):
    panel, weigh = planted((20, NORTH), (41, SOUTH)), methods.weigh_region
    whole, n_tests = detect(panel), len(detect.weighed)

    def stops(part, *rest):
        if len(detect.weighed) >= n_tests + 2:
            raise MemoryError
        return weigh(part, *rest)

    with monkeypatch.context() as patch, pytest.raises(MemoryError), ThreadPoolExecutor(1) as one:
        patch.setattr(methods, "weigh_region", stops)
        detect(panel, out=tmp_path, executor=one)
    with ThreadPoolExecutor(3) as pool:
        assert_same(detect(panel, out=tmp_path, executor=pool), whole)
    assert len(detect.weighed) == 2 * n_tests
    assert_same(stcp.load(tmp_path), whole)

    first, second = json.loads((tmp_path / "summary.json").read_text())["findings"]
    assert set(first["sites"]) == {panel.sites[i] for i in NORTH} <= set(first["region"])
    sites = pd.read_csv(tmp_path / "sites.csv").query("moved and finding == 2")
    assert sites["site"].tolist() == second["sites"] and sites["shift"].between(1.5, 2.5).all()
    assert "in 2 regions" in render(whole)


def test_a_region_that_breaks_down_is_a_warning(detect, monkeypatch):
    def breaks(*_):
        raise FloatingPointError("It broke.")

    monkeypatch.setattr(methods, "weigh_region", breaks)
    result = detect(planted((20, NORTH)))
    assert not result.findings and "regions broke down" in result.warnings[-1]


def test_what_cannot_be_searched_says_so(detect):
    assert "10 sites or more" in detect(planted().select(range(9))).warnings[-1]
    assert "No region was searched" in describe(detect(planted().span(1, 20)))[-1]
    for options in ({"regions": "states"}, {"regions": True}, {"method": "published"}):
        with pytest.raises(stcp.InputError, match="regions"):
            detect(planted(), **options)


def test_groups_allow_for_their_number(detect, tmp_path):
    panel = planted((20, ALL[:8]))
    panels = {f"g{k}": panel.select(ALL[8 * k :][:8]) for k in range(12)}
    groups = detect(panels, whole=1.15, regions=None, out=tmp_path)
    assert "(decisive alone, strong among 12 groups)" in group_line(groups, "g0")
    (row,) = pd.read_csv(tmp_path / "findings.csv").itertuples()
    assert row.adjusted_log_bf == pytest.approx(row.log_bf - math.log(12))


def test_the_real_kernels_find_a_few_neighbours_that_step():
    panel, index, stepping = Case(30, 4, "long", step=6.0, n_times=48).draw(0)
    (finding,) = stcp.detect(panel, regions="auto", final_fit=False, min_segment=20).findings
    assert finding.index == index and set(stepping) <= set(finding.shifts.moved)
    assert len(finding.sites) < len(finding.region) < 30
