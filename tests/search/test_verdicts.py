import math
from dataclasses import replace

import numpy as np
import pytest

from stcp_jax.search.verdicts import could_flip, error_matters, judge, log_bf_at, verdict
from tests.results.examples import peaked_evidence


def with_log_bf(log_bf, error):
    spike = log_bf + math.log(59)
    evidence = peaked_evidence(60, {30: spike}, error=error, width=0.1)
    assert evidence.log_bf == pytest.approx(log_bf, abs=0.01)
    return evidence


@pytest.mark.parametrize(
    ("t0", "expected"), [(1, "edge"), (11, "edge"), (12, "change"), (48, "change"), (49, "edge")]
)
def test_a_part_shorter_than_min_segment_makes_an_edge(t0, expected):
    assert verdict(peaked_evidence(60, {t0: 20}), 12) == expected


def test_a_change_needs_a_bayes_factor_above_100():
    assert verdict(with_log_bf(math.log(98), 0), 12) == "none"
    assert verdict(with_log_bf(math.log(102), 0), 12) == "change"


def test_a_change_also_needs_to_beat_the_other_end():
    evidence = peaked_evidence(60, {30: 20})
    evidence.log_posterior[0] += 17
    assert evidence.log_bf > 10 and evidence.probability < 0.99
    assert verdict(evidence, 12) == "none"


@pytest.mark.parametrize(
    ("log_bf", "error", "expected"),
    [(4.4, 0.1, True), (4.8, 0.1, True), (4.2, 0.1, False), (5, 0.1, False), (9, 2, True)],
)
def test_an_error_that_reaches_the_threshold_could_flip_the_verdict(log_bf, error, expected):
    assert could_flip(with_log_bf(log_bf, error), 12) is expected


@pytest.mark.parametrize(
    ("log_bf", "expected"), [(2.2, True), (3.5, False), (4.7, True), (7, True)]
)
def test_an_error_matters_near_either_grade_and_near_the_threshold(log_bf, expected):
    assert error_matters(with_log_bf(log_bf, 0.1), 12, threshold=1000) is expected


def test_an_error_could_flip_a_change_to_an_edge_or_through_the_probability():
    assert could_flip(peaked_evidence(60, {5: 30, 30: 30.2}), 12)
    assert not could_flip(peaked_evidence(60, {5: 30, 30: 32}), 12)
    evidence = peaked_evidence(60, {30: 20}, width=0.1)
    evidence.log_posterior[0] += 20 - math.log(99) - 1
    assert not could_flip(evidence, 12)
    evidence.log_evidence_error[0] = 1
    assert could_flip(evidence, 12)


def test_a_date_far_below_the_peak_is_no_rival_however_rough_its_value():
    evidence = peaked_evidence(60, {5: 30, 30: 11})
    evidence.log_evidence_error[30] = 13
    assert not could_flip(evidence, 12)


def test_an_unknown_error_flips_nothing():
    assert not could_flip(replace(with_log_bf(4.6, 0), log_bf_error=np.nan), 12)


def test_the_bayes_factor_of_one_date_is_a_difference_of_the_curve():
    evidence = peaked_evidence(40, {10: 3, 25: 7})
    assert log_bf_at(evidence, 10) == pytest.approx(3)


def test_a_test_counts_positions_in_the_whole_panel_and_ranks_distinct_peaks():
    others = ((6.4, peaked_evidence(40, {25: 20})), (640.0, peaked_evidence(40, {9: 0})))
    evidence = peaked_evidence(40, {10: 2, 25: 3, 33: 1}, sensitivity=others, chain_estimates=(25,))
    test = judge(21, 60, evidence, 12)
    assert (test.verdict, test.index, test.chain_indices) == ("none", 45, (45,))
    assert [index for index, _ in test.candidates] == [45, 30, 53]
    assert [row[:3] for row in test.sensitivity] == [(6.4, "change", 45), (640.0, "none", 29)]
