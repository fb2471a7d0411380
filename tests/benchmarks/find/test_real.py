import pytest

import stcp_jax as stcp
from benchmarks.find.real import tally, unmatched

ENTRIES = [
    {"name": "step", "kind": "abrupt", "changes": [{"index": 30, "tolerance": 1}]},
    {"name": "quiet", "kind": "control", "changes": []},
]


def test_a_known_date_counts_once_and_controls_count_apart():
    assert tally(ENTRIES, {"step": [29, 31, 32], "quiet": [5, 9]}) == (1, 1, 1)
    assert tally(ENTRIES, {"step": [], "quiet": []}) == (0, 0, 0)


def test_two_runs_differ_only_by_changes_that_are_clear_in_one():
    first = [{"index": 10, "probability": 0.9}, {"index": 30, "probability": 0.55}]
    second = [{"index": 11, "probability": 0.52}, {"index": 40, "probability": 0.7}]
    assert unmatched(first, second, 1) == [second[1]]
    assert unmatched(first, second, 0) == [first[0], second[1]]


@pytest.mark.parametrize("name", ["Rbeast", "changeforest", "skchange", "PELT"])
def test_each_package_counts_time_points_as_we_do(name):
    packages = pytest.importorskip("benchmarks.packages")
    panel = stcp.simulate([stcp.Segment(25, -3), stcp.Segment(35, 6)], n_sites=20, missing=0.05)
    assert 25 in packages.PACKAGES[name](panel, None)
