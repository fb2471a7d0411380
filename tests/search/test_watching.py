import math

import numpy as np
import pytest

from stcp_jax.errors import NumericalError
from stcp_jax.results.watch import Watch
from stcp_jax.search.watching import WINDOW, log_statistic, search_history, take_step
from tests.api.watched import MeanShift, panel_of


def watched(means, history, statistic=MeanShift):
    panel = panel_of(means)
    watch = Watch(panel=panel.span(1, history), history=history, settings={"patience": 1000})
    watch = search_history(watch, panel, statistic(panel))
    for _ in range(history, len(means)):
        watch = take_step(watch, panel, statistic(panel))
    return watch


def outcomes(watch):
    return [(c.raised_at, c.index, c.silence) for c in watch.crossings]


def test_the_statistic_is_the_sum_over_dates():
    evidence = MeanShift(panel_of([1, 1, 1, 2, 2])).full((1, 5), 0)
    curve = evidence.log_posterior
    assert log_statistic(evidence) == pytest.approx(math.log(np.exp(curve[1:-1] - curve[-1]).sum()))


def test_one_time_point_after_a_change_is_enough_and_it_is_raised_once():
    watch = watched([1] * 12 + [3] * 10 + [1] * 5, history=8)
    assert outcomes(watch) == [(13, 12, None), (23, 22, None)]
    assert [alarm.direction for alarm in watch.alarms] == ["up", "down"]
    assert np.isnan(watch.log_statistic[:8]).all()
    assert np.flatnonzero(watch.log_statistic > math.log(1000)).tolist() == [12, 22]


def test_changes_in_the_history_move_the_start_and_raise_nothing():
    watch = watched([1] * 6 + [4] * 6 + [2] * 10, history=16)
    assert outcomes(watch) == [(16, 6, "history"), (16, 12, "history")] and not watch.alarms


def test_a_change_in_two_steps_is_one_alarm_but_a_return_is_another():
    assert outcomes(watched([1] * 10 + [3] + [5] * 4, 8)) == [(11, 10, None), (12, 11, "repeat")]
    assert outcomes(watched([1] * 10 + [3] + [1] * 4, 8)) == [(11, 10, None), (12, 11, None)]


def test_only_the_full_estimator_raises_an_alarm():
    class Excitable(MeanShift):
        def quick(self, span, restarted, carried):
            assert carried is None  # dropped, since it misled
            return np.array([50.0]), {}

    watch = watched([1] * 14, 8, Excitable)
    assert not watch.crossings and watch.log_statistic[8:].max() < 0


def test_a_breakdown_skips_one_time_point_and_loses_no_change(caplog):
    class Fragile(MeanShift):
        def quick(self, span, restarted, carried):
            return np.array([np.inf]), None

        def full(self, span, restarted):
            if span[1] == 11:
                raise NumericalError("It broke down.")
            return super().full(span, restarted)

    watch = watched([1] * 10 + [3] * 3, 8, Fragile)
    assert np.isnan(watch.log_statistic[10]) and "It broke down." in caplog.text
    assert outcomes(watch) == [(12, 10, None)]


def test_a_change_dated_long_ago_restarts_without_an_alarm():
    class Late(MeanShift):
        def full(self, span, restarted):
            return super().full(span if span[1] > 110 else (5, span[1]), restarted)

    assert outcomes(watched([3] * 4 + [1] * 107, 110, Late)) == [(111, 4, "old")]


def test_a_span_never_outgrows_the_window(monkeypatch):
    monkeypatch.setattr(MeanShift, "spans", [])
    watched([1] * (WINDOW + 2), WINDOW - 1)
    assert MeanShift.spans == [(1, WINDOW), (2, WINDOW + 1), (3, WINDOW + 2)]
