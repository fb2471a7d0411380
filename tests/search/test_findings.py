import functools
import json
import math
from dataclasses import replace

import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.report.prose.wording import describe
from stcp_jax.search.findings import gather
from stcp_jax.search.probability import change_probability
from tests.results.examples import assert_same, peaked_evidence
from tests.search.scores import Planted, Scripted

STRONG = 6.8  # a peak of this height has a Bayes factor between 10 and 100 in 25 to 120 time points


@pytest.fixture
def search(kernels):
    """Runs `detect` on the evidence that a scoring function gives for each span."""

    def run(n_times, score, **options):
        def weigh(span, *_):
            start = round(span.times[0]) + 1
            return score([(start, start + span.n_times - 1)])[0]

        kernels(weigh=weigh)
        panel = stcp.simulate([stcp.Segment(n_times)], n_sites=2)
        return stcp.detect(panel, final_fit=False, **options)

    return run


def outline(result):
    return [(f.index, f.grade, f.counted) for f in result.findings]


def test_a_finding_is_any_date_above_10_wherever_it_lies(search):
    result = search(120, Planted({4: 40, 50: 20, 90: STRONG, 110: 3}))
    assert outline(result) == [
        (4, "decisive", False),
        (50, "decisive", True),
        (90, "strong", False),
    ]
    assert result.changepoints == [50]
    assert [(f.start, f.end) for f in result.findings] == [(1, 50), (5, 90), (51, 120)]


@pytest.mark.parametrize(("factor", "grades"), [(9.8, []), (10.2, ["strong"]), (102, ["decisive"])])
def test_the_grades_begin_at_10_and_100(search, factor, grades):
    evidence = peaked_evidence(25, {12: math.log(24 * factor)}, width=0.1)
    assert [f.grade for f in search(25, lambda spans: [evidence]).findings] == grades


def test_the_threshold_moves_changepoints_and_not_findings(search):
    score = Planted({30: 12, 60: STRONG})
    for threshold, changepoints in (10, [30, 60]), (100, [30]), (1e6, []):
        result = search(90, score, threshold=threshold)
        assert result.changepoints == changepoints
        assert [row[:2] for row in outline(result)] == [(30, "decisive"), (60, "strong")]
        assert [f.index for f in result.findings if f.counted] == changepoints


def test_a_changepoint_under_a_low_threshold_is_told_although_it_is_no_finding(search):
    result = search(60, Planted({30: 5}), threshold=3)
    assert (result.changepoints, result.findings) == ([30], ())
    assert "after 2020-07-27 (time point 30), which is no finding" in describe(result)[1]


def test_adjacent_steps_are_one_finding_at_no_further_cost(search):
    score = Planted({39: 100, 38: 50, 36: 25})
    result = search(51, score)
    (finding,) = result.findings
    assert (finding.index, finding.steps, finding.start, finding.end) == (39, (36, 38, 39), 1, 51)
    assert {36, 38, 39} <= set(finding.credible_set)
    assert len(score.asked) == sum(test.evidence is not None for test in result.tests)


def test_each_step_of_a_change_keeps_its_own_probability(search):
    def score(spans):
        return [
            peaked_evidence(b, {min(39, b - 1): 50} if b > 38 else {}, width=0.1) for _, b in spans
        ]

    assert change_probability(search(51, score))[37:41] == pytest.approx([0, 1, 1, 0], abs=0.01)


def test_spans_that_disagree_on_a_date_give_one_finding_with_a_wider_set(search):
    result = search(90, Scripted({30: 20, 70: STRONG}, {(1, 90): {36: 30}, (1, 36): {}}))
    first = result.findings[0]
    assert outline(result) == [(36, "decisive", True), (70, "strong", False)]
    assert (first.start, first.end) == (1, 70)
    assert {30, 36} <= set(first.credible_set) and 30 not in result.changes[0].credible_set


def test_near_dates_that_a_span_told_apart_are_two_findings(search):
    result = search(60, Planted({30: 30, 34: 20}))
    assert outline(result) == [(30, "decisive", True), (34, "decisive", False)]
    assert 34 not in result.findings[0].credible_set


def test_the_kind_comes_from_between_the_neighbours(search):
    def score(spans):
        kinds = {True: {"level": 0, "everything": 9}, False: {"level": 9, "everything": 0}}
        planted = Planted({8: 15, 40: 30})
        return [replace(planted.evidence(a, b), kind_log_bf=kinds[a <= 8]) for a, b in spans]

    assert search(60, score).findings[1].kinds["level"] > 0.99


def test_a_runner_up_is_weighed_without_the_date_near_an_end_that_outshone_it(search):
    result = search(60, Planted({5: STRONG, 35: STRONG - 0.5}))
    assert outline(result) == [(5, "strong", False), (35, "strong", False)]
    assert [(test.start, test.end) for test in result.tests] == [
        (1, 60),
        (1, 35),
        (1, 12),
        (13, 35),
        (36, 60),
    ]


def test_a_finding_that_fades_between_its_neighbours_says_so(search):
    result = search(90, Scripted({8: 20, 40: 10}, {(1, 40): {8: 4}}))
    assert outline(result)[0] == (8, "decisive", False)
    assert "but between its neighbours (time points 1-40)" in result.warnings[0]


def test_two_fields_throughout_are_no_finding(search):
    evidence = peaked_evidence(70, {40: 50})
    evidence.log_posterior[0] += 55
    result = search(70, lambda spans: [evidence])
    assert result.findings == () and change_probability(result).sum() < 0.001
    assert "million" not in " ".join(describe(result))


def test_a_result_stored_without_findings_gets_them_when_it_is_loaded(search, tmp_path):
    result = search(90, Scripted({30: 30, 60: 20}, {(1, 90): {33: 30}}))
    replace(result, findings=()).save(tmp_path)
    summary = json.loads((path := tmp_path / "summary.json").read_text())
    del summary["findings"]
    path.write_text(json.dumps(summary))
    assert outline(result) == [(30, "decisive", True), (60, "decisive", True)]
    assert_same(stcp.load(tmp_path), result)


@pytest.mark.parametrize("options", [{}, {"n_changepoints": 1}, {"threshold": 2}])
def test_any_scores_give_findings_that_are_apart_and_leave_out_no_graded_test(search, options):
    rng = np.random.default_rng(0)

    @functools.cache
    def evidence(a, b):
        return peaked_evidence(b - a + 1, {rng.integers(1, b - a + 1): rng.exponential(8)})

    found = 0
    for _ in range(40):
        evidence.cache_clear()
        size = {"n_times": int(rng.integers(30, 90)), "min_segment": int(rng.integers(2, 15))}
        result = search(score=lambda spans: [evidence(*s) for s in spans], **size, **options)
        for findings in result.findings, gather(result, {}):
            assert (np.diff([f.index for f in findings]) > 2).all()
            for f in findings:
                assert f.index in f.credible_set and f.posterior.sum() == pytest.approx(1)
                assert f.counted == (f.index in result.changepoints) and f.log_bf > math.log(10)
            for test in result.tests:
                if test.evidence and test.log_bf > math.log(10):
                    assert any(f.posterior[test.index] > 0 for f in findings)
        assert len(describe(result)) > len(result.findings)
        found += len(result.findings)
    assert found > 10
