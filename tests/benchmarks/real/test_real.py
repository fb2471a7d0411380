import pytest

import stcp_jax as stcp
from benchmarks.real.scores import Answer, tables

ENTRIES = [
    {"name": "step", "kind": "abrupt", "changes": [{"index": 30, "tolerance": 1}]},
    {"name": "quiet", "kind": "control", "changes": []},
]


def test_a_known_date_counts_once_and_controls_count_apart():
    totals, dates = tables(ENTRIES, {"eager": [Answer([29, 31, 32], 1), Answer([5, 9], 2)]})
    assert "| eager | 1 | 2 | 1 | 3.00 |" in totals
    assert "| `step` | 30 ± 1 | **29**, **31**, 32 |" in dates


@pytest.mark.parametrize("name", ["Rbeast", "changeforest", "skchange", "PELT"])
def test_each_package_counts_time_points_as_we_do(name):
    packages = pytest.importorskip("benchmarks.packages")
    panel = stcp.simulate([stcp.Segment(25, -3), stcp.Segment(35, 6)], n_sites=20, missing=0.05)
    assert 25 in packages.PACKAGES[name](panel, None)
