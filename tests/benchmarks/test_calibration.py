import re

import numpy as np
import pytest

from benchmarks.calibration import DRAWS, INTERVALS, is_inside, rank, report


@pytest.mark.parametrize("mass", INTERVALS)
def test_an_interval_holds_exactly_its_share_of_the_ranks(mass):
    assert np.mean([is_inside(k, mass) for k in range(DRAWS + 1)]) == mass


@pytest.mark.parametrize(("spread", "calibrated"), [(1.0, True), (0.6, False)])
def test_a_posterior_that_is_too_narrow_is_caught(spread, calibrated):
    rng = np.random.default_rng(0)
    records = [
        rank({"x": rng.normal()}, [{"x": x} for x in rng.normal(0, spread, DRAWS)], rng)
        | {"failed_slices": 0}
        for _ in range(300)
    ]
    p_value = float(re.search(r"p = (\S+) after", report("full", records))[1])
    assert (p_value > 0.001) == calibrated


def test_ties_take_any_rank():
    rng = np.random.default_rng(0)
    assert {rank({"x": 0.0}, [{"x": 0.0}] * 9, rng)["ranks"]["x"] for _ in range(100)} == {
        *range(10)
    }
