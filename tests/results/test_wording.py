from dataclasses import replace

from stcp_jax.results.text import printable, ranges
from stcp_jax.results.wording import describe
from stcp_jax.search.verdicts import judge
from tests.results.examples import example_detection, peaked_evidence


def test_each_change_is_told_with_its_date_its_odds_and_its_kind():
    opening, first, second, rest = describe(example_detection())
    assert opening == "Found 2 changepoints."
    assert "after 2020-05-18 (time point 20)" in first and "more than a million to 1" in first
    assert "2020-05-04 to 2020-06-01" in first and "overall level alone (87%)" in first
    assert "by 77,000 to 1" in second
    assert "favour no change by 3.1 to 1" in rest and "(time point 29)" in rest


def test_finding_nothing_is_not_told_as_proof_of_no_change():
    tests = (
        judge(1, 60, peaked_evidence(60, {4: 20}), 12),
        judge(5, 60, peaked_evidence(56, {26: 4}), 12),
    )
    result = example_detection(changes=(), tests=tests)
    opening, edge, candidate, meaning = describe(result)
    assert opening == "Found no changepoint." and "listed and not counted" in edge
    assert "(time point 30)" in candidate and "does not show that nothing changed" in meaning
    assert "too few" in describe(replace(result, tests=(judge(1, 60, None, 30),)))[0]


def test_a_span_that_hid_a_change_is_not_told_as_holding_none():
    result = example_detection()
    hiding = judge(1, 70, peaked_evidence(70, {45: 5}), 12)
    sentences = describe(replace(result, tests=(hiding, *result.tests)))
    assert "but one is in a part tested on its own" in sentences[3]


def test_chains_that_sample_the_date_are_each_told_and_give_no_credible_set():
    result = example_detection()
    evidence = replace(result.tests[0].evidence, chain_estimates=(20, 20, 45))
    first = describe(replace(result, tests=(replace(result.tests[0], evidence=evidence),)))[1]
    assert "time point 20, time point 20, time point 45" in first
    assert "95%" not in first and "favour" not in first
    apart = judge(1, 60, peaked_evidence(60, {}, chain_estimates=(30, 60)), 12)
    _, verdict = describe(replace(result, changes=(), tests=(apart,)))
    assert "disagree (time point 30, no change)" in verdict and "favour" not in verdict


def test_small_pieces_of_text():
    assert ranges([3, 5, 6, 7, 9]) == "3, 5-7, 9"
    assert printable("Łódź\x1b[2J\n\u202e") == "Łódź\\x1b[2J\\n\\u202e"
