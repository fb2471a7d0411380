import math

import numpy as np

from benchmarks.watch.cusum import cusum, first_alarms, threshold_for
from benchmarks.watch.simulated import CHANGE, HISTORY, delay, stepped_panel


def test_time_at_risk_ends_at_the_first_alarm():
    paths = np.array([[0, 5, 0, 5], [0, 0, 0, 1], [0, 0, 3, 0]])
    assert first_alarms(paths, 2) == (2, 2 + 4 + 3)
    assert first_alarms(paths, threshold_for(paths, 10)) == (1, 10)


def test_an_alarm_before_the_change_is_no_detection():
    before = [0] * (CHANGE - HISTORY)
    assert delay([*before, 9], 1) == 1 and delay([*before, 0, 0, 9], 1) == 3
    assert delay([9, *before], 1) == delay([*before, 0], 1) == math.inf


def test_the_cusum_rises_at_a_step():
    path = cusum(stepped_panel(3.5, 0), HISTORY)
    assert path[: CHANGE - HISTORY].max() + 1 < path[CHANGE - HISTORY]
