from collections import Counter

import numpy as np
import pytest

from benchmarks.study.cases import CASES, STUDY, interleave
from benchmarks.study.findings import tables
from benchmarks.study.outcomes import counts, covered
from benchmarks.study.searches import describe
from stcp_jax.search.verdicts import judge
from tests.results.examples import example_detection, peaked_evidence


def test_every_beginning_holds_the_cases_in_proportion():
    order = interleave(STUDY)
    assert len(set(order)) == len(order) == 510
    for length in range(len(order)):
        seen = Counter(case for case, _ in order[:length])
        assert all(abs(seen[c] - length * c.replicates / len(order)) < 1.5 for c in STUDY)


def test_dates_reach_but_never_pass_the_least_segment():
    for name in "step-2", "up-down", "up-down-up":
        dates = [CASES[name].draw(replicate)[1] for replicate in range(150)]
        lengths = np.diff(dates, prepend=0, append=60)
        assert (lengths.min(axis=0) == 12).all()


def test_a_step_is_where_it_is_said_to_be():
    drawn = [CASES["step-3"].draw(replicate) for replicate in range(20)]
    around = np.mean([panel.levels[t - 2 : t + 2].mean(axis=1) for panel, (t,) in drawn], axis=0)
    np.testing.assert_allclose(np.diff(around), [0, 1.6, 0], atol=0.3)
    assert around.mean() == pytest.approx(2.5, abs=0.2)


def test_calibration_uses_other_panels():
    first, again = (CASES["one-field"].draw(0)[0].levels for _ in range(2))
    assert (first == again).all()
    assert (first != CASES["one-field"].draw(0, "calibration")[0].levels).any()


@pytest.mark.parametrize(
    ("case", "planted", "found", "expected"),
    [
        ("one-field", [], [30], True),
        ("one-field", [], [], False),
        ("step-3", [30], [32], True),
        ("step-3", [30], [33], False),
        ("appears", [30], [33], True),
        ("up-down", [20, 40], [20], False),
        ("up-down", [20, 40], [15, 45], True),
    ],
)
def test_what_is_counted(case, planted, found, expected):
    assert counts({"case": case, "planted": planted, "changepoints": found}) is expected


def test_a_strong_finding_is_a_false_alarm_until_the_bar_is_raised_above_it():
    tests = (judge(1, 60, peaked_evidence(60, {30: 6}), 12),)
    assert 15 < np.exp(tests[0].log_bf) < 20
    record = describe(example_detection(changes=(), tests=tests)) | {"case": "trend", "planted": []}
    text = "".join(tables([record]))
    assert "| all without a change | false alarm | 1/1 **100%** (2.5–100) | 0/1" in text
    assert "| all without a change | 1 | 1 | 1 | 1 | 1 | 0 | 0 | 0 | 0 |" in text


def test_a_spurious_change_counts_against_coverage():
    assert covered({"planted": [30], "credible_sets": [[14], [29, 30]]}) == [False, True]


@pytest.mark.parametrize("peer", ["PELT", "kernel"])
@pytest.mark.parametrize("case", ["persistent", "up-down", "80-step-4-missing"])
def test_a_peers_statistic_is_the_penalty_at_which_it_falls_silent(peer, case):
    peers = pytest.importorskip("benchmarks.study.peers")
    search = peers.Search(CASES[case].draw(0)[0], peer)
    statistic = search.first_test()["statistic"]
    assert search.changepoints(0.99 * statistic)
    assert not search.changepoints(1.01 * statistic)


def test_a_threshold_lets_the_stated_share_through():
    peers = pytest.importorskip("benchmarks.study.peers")
    statistics = np.random.default_rng(0).normal(size=200)
    assert (statistics > peers.threshold(statistics, 0.02)).sum() == 4
