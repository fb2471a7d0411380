import functools

import numpy as np
import pytest

from stcp_jax.report.prose.search import dating_warning
from stcp_jax.search.dating import date_changes
from stcp_jax.search.segmentation import segment
from tests.results.examples import peaked_evidence
from tests.search.scores import Planted, Scripted


def outline(tests):
    return [(test.start, test.end, test.verdict, test.split, test.parent) for test in tests]


def splits(tests):
    return sorted(test.split for test in tests if test.split)


def test_all_four_verdicts_in_one_search():
    score = Planted({8: 50, 46: 30, 100: 20})
    assert outline(segment(122, score, min_segment=12)) == [
        (1, 122, "edge", None, None),
        (9, 122, "change", 46, 0),
        (9, 46, "none", None, 1),
        (47, 122, "change", 100, 1),
        (47, 100, "none", None, 3),
        (101, 122, "too_short", None, 3),
    ]
    assert (101, 122) not in score.asked


def test_an_edge_at_the_far_end_leaves_the_earlier_part_to_search():
    assert outline(segment(60, Planted({55: 20}), min_segment=12))[1][:3] == (1, 55, "none")


@pytest.mark.parametrize(("n_times", "expected"), [(24, "too_short"), (25, "change")])
def test_a_span_of_two_least_segments_is_not_searched(n_times, expected):
    assert segment(n_times, Planted({12: 20}), min_segment=12)[0].verdict == expected


def test_a_given_number_takes_the_best_splits_whatever_their_verdicts():
    score = Planted({20: 1, 50: 30, 80: 2})
    assert splits(segment(100, score, min_segment=12, n_changepoints=0)) == []
    assert splits(segment(100, score, min_segment=12, n_changepoints=1)) == [50]
    tests = segment(100, score, min_segment=12, n_changepoints=2)
    assert [(test.verdict, test.split) for test in tests] == [
        ("change", 50),
        ("none", None),
        ("none", 80),
    ]


def test_a_given_number_takes_only_admissible_splits_and_stops_when_none_is_left():
    tests = segment(48, Planted({3: 20, 24: 5}), min_segment=12, n_changepoints=2)
    assert (tests[0].verdict, tests[0].index, splits(tests)) == ("edge", 3, [24])


def dated(n_times, score):
    changes, doubts = date_changes(segment(n_times, score, min_segment=12), score, min_segment=12)
    return changes, [dating_warning(doubt) for doubt in doubts]


# Up at 20 and down at 40: each is decisive only in a span that leaves the other out.
MASKED = {(1, 70): {20: 4, 40: 5}, (21, 70): {40: 20}, (1, 40): {20: 20}}


def test_changes_that_hide_each_other_are_found_behind_a_trial_cut():
    tests = segment(70, Scripted({}, MASKED), min_segment=12)
    assert outline(tests) == [
        (1, 70, "none", None, None),
        (1, 40, "change", 20, 0),
        (1, 20, "too_short", None, 1),
        (21, 70, "change", 40, 0),
        (21, 40, "too_short", None, 3),
        (41, 70, "none", None, 3),
    ]
    assert 0 < tests[0].log_bf < 4.6


def test_trial_cuts_go_deeper_while_the_parts_favour_a_change():
    script = {(1, 80): {60: 5}, (1, 60): {40: 5}, (1, 40): {20: 20}}
    script |= {(21, 80): {60: 5}, (21, 60): {40: 20}, (41, 80): {60: 20}}
    assert splits(segment(80, Scripted({}, script), min_segment=12)) == [20, 40, 60]


def test_a_trial_cut_is_no_changepoint_itself():
    tests = segment(70, Planted({40: 5}), min_segment=12)
    assert [test.verdict for test in tests] == ["none"] * 3 and splits(tests) == []


@pytest.mark.parametrize(("height", "allowed"), [(2, True), (5, False)])
def test_no_trial_cut_is_made_against_the_evidence_or_when_not_allowed(height, allowed):
    score = Scripted({}, MASKED | {(1, 70): {40: height}})
    assert len(segment(70, score, min_segment=12, trial_cuts=allowed)) == 1


def test_no_trial_cut_is_made_where_two_fields_throughout_explain_the_bayes_factor():
    evidence = peaked_evidence(70, {40: 50})
    evidence.log_posterior[0] += 55
    (test,) = segment(70, lambda spans: [evidence] * len(spans), min_segment=12)
    assert test.verdict == "none" and test.log_bf > 40


def test_a_change_behind_a_trial_cut_is_dated_with_that_cut_as_its_neighbour():
    (change,), warnings = dated(70, Scripted({}, MASKED | {(21, 70): {40: 5}}))
    assert (change.index, change.start, change.end, warnings) == (20, 1, 40, [])


def test_a_date_is_estimated_again_between_its_neighbours():
    score = Scripted({30: 30, 60: 20}, {(1, 90): {33: 30}})
    (first, second), warnings = dated(90, score)
    assert (first.first_index, first.index, first.start, first.end) == (33, 30, 1, 60)
    assert (second.index, second.start, second.end, warnings) == (60, 31, 90, [])
    assert first.posterior.shape == (91,) and first.posterior.sum() == pytest.approx(1)
    assert second.credible_set == (58, 59, 60, 61, 62)


def test_a_span_already_tested_is_not_scored_again():
    score = Planted({30: 30, 60: 20})
    dated(90, score)
    assert sorted(score.asked) == [(1, 30), (1, 60), (1, 90), (31, 60), (31, 90), (61, 90)]


def test_an_edge_change_is_kept_out_of_the_span_that_dates_another():
    (first, _), _ = dated(122, Planted({8: 50, 46: 30, 90: 20}))
    assert (first.index, first.start, first.end) == (46, 9, 90)


def test_a_date_that_would_crowd_its_neighbour_stays_with_a_warning():
    (first, _), warnings = dated(90, Scripted({30: 30, 60: 20}, {(1, 60): {55: 30}}))
    assert (first.index, first.end) == (30, 90) and "would move to 55" in warnings[0]


def test_a_change_that_fades_between_its_neighbours_is_reported():
    _, warnings = dated(90, Scripted({30: 30, 60: 20}, {(1, 60): {30: 2}}))
    assert "no longer decisive" in warnings[0]


@pytest.mark.parametrize("n_changepoints", [None, 3])
def test_any_scores_give_ordered_changes_with_whole_segments(n_changepoints):
    rng = np.random.default_rng(0)

    @functools.cache
    def evidence(a, b):
        return peaked_evidence(b - a + 1, {rng.integers(1, b - a + 1): rng.exponential(12)})

    def score(spans):
        return [evidence(*span) for span in spans]

    found = 0
    for _ in range(100):
        evidence.cache_clear()
        n_times, least = rng.integers(2, 120), rng.integers(1, 15)
        tests = segment(n_times, score, min_segment=least, n_changepoints=n_changepoints)
        changes, _ = date_changes(tests, score, min_segment=least)
        found += len(changes)
        assert len(changes) == len(splits(tests))
        assert not changes or np.diff([0, *(c.index for c in changes), n_times]).min() >= least
        assert all(change.index in change.credible_set for change in changes)
    assert found > 100
