from dataclasses import replace

import numpy as np
import pytest

from stcp_jax.model.simulation import Segment, simulate
from stcp_jax.report.prose.wording import describe, odds
from stcp_jax.search.verdicts import judge
from stcp_jax.text import printable, ranges
from tests.results.examples import example_detection, example_panel, peaked_evidence


def told(*peaks, panel=None, **fields):
    """The sentences for a search of one test, which made no split."""
    tests = (judge(1, 60, peaked_evidence(60, dict(peaks), **fields), 12),)
    return describe(example_detection(panel, changes=(), tests=tests, fit=None))


def test_each_change_is_told_with_its_date_its_odds_and_its_kind():
    opening, first, second = describe(example_detection())
    assert opening == "Found 2 changepoints."
    assert "after 2020-05-18 (time point 20)" in first and "more than a million to 1" in first
    assert "2020-05-04 to 2020-06-01" in first and "overall level alone (87%)" in first
    assert "decisive evidence, 77,000 to 1. Down" in second


@pytest.mark.parametrize(
    ("peak", "grade", "why"),
    [((49, 22), "decisive", "--min-segment"), ((30, 6.5), "strong", "100 to 1 (--threshold)")],
)
def test_a_finding_that_is_no_changepoint_leads_and_says_why(peak, grade, why):
    opening, story = told(peak)
    assert opening == "Found 1 change."
    assert f"(time point {peak[0]}): {grade} evidence" in story and why in story


def test_finding_nothing_is_not_told_as_proof_of_no_change():
    opening, candidate, meaning, moved = told((30, 4))
    assert moved.startswith("The mean level ranged from 1.") and moved.endswith("use stcp find.")
    assert opening == "Found no changepoint." and "(time point 30)" in candidate
    assert "does not show that nothing changed" in meaning
    short = example_detection(changes=(), tests=(judge(1, 60, None, 30),))
    assert "too few" in describe(short)[0]


def test_the_size_is_told_at_the_level_that_moved_most():
    levels = np.repeat([[1, 2, 2, 0], [1, 3, 4, 4]], 30, axis=0)
    panel = replace(example_panel(4), levels=levels, level_names=("low", "mid", "high", "top"))
    story = told((30, 20), panel=panel)[1]
    assert "Up 1.0 levels on average: reports at “high” or above went from 0% to 67%" in story


def test_without_covariates_level_and_coefficients_are_told_as_one():
    kinds = {"level": 10.0, "coefficients": 10.0, "covariance": 10.3, "everything": 0.0}
    story = told((30, 20), panel=simulate([Segment(60)], n_sites=3), kind_log_bf=kinds)[1]
    assert "the overall level alone (60%)" in story


def test_chains_that_sample_the_date_are_each_told_and_give_no_credible_set():
    story = told((20, 20), chain_estimates=(20, 20, 45))[1]
    assert "time point 20, time point 20, time point 45" in story
    assert "95%" not in story and "decisive" not in story
    _, verdict = told(chain_estimates=(30, 60))
    assert "disagree (time point 30, no change)" in verdict and "favour" not in verdict


def test_odds_are_never_rounded_across_a_grade():
    factors = 14.2, 1 / 2.6, 9.97, 100.4, 1e9
    assert [odds(np.log(f)) for f in factors] == [
        "14:1",
        "1:2.6",
        "9.97:1",
        "100.4:1",
        ">1,000,000:1",
    ]


def test_small_pieces_of_text():
    assert ranges([3, 5, 6, 7, 9]) == "3, 5-7, 9"
    assert printable("Łódź\x1b[2J\n\u202e") == "Łódź\\x1b[2J\\n\\u202e"
