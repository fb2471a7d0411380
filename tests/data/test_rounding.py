"""Dates that stand for calendar periods."""

import numpy as np
import pandas as pd
import pytest

from stcp_jax.data.reading import read_panel
from stcp_jax.data.steps import describe_step, label_at
from tests.data.tables import noted, series

MONTHS = pd.date_range("2021-01-01", periods=26, freq="MS")
MONDAYS = pd.date_range("2023-01-02", periods=26, freq="7D")
DAYS = pd.date_range("2023-01-02", periods=26)


def days(counts):
    return pd.to_timedelta(counts, "D")


def jitter(most, seed=0):
    return np.random.default_rng(seed).integers(0, most + 1, 26)


def sites(*times):
    frames = (pd.DataFrame({"site": i, "time": t, "level": 1 + i % 2}) for i, t in enumerate(times))
    return read_panel(pd.concat(frames), no_coordinates=True)


@pytest.mark.parametrize("rule", ["WOM-1TUE", "WOM-3WED", "LWOM-FRI", "BMS"])
def test_a_visit_on_one_weekday_of_each_month_is_monthly_and_keeps_its_date(rule):
    visits = pd.date_range("2021-01-01", periods=26, freq=rule)
    panel = series(visits.delete(7))
    assert describe_step(panel) == "1 month" and panel.times.tolist() == [*range(7), *range(8, 26)]
    assert panel.time_labels[1] == str(visits[1].date()) and panel.notes == ()


@pytest.mark.parametrize(
    ("times", "step", "second"),
    [
        ([MONDAYS - days(1), MONDAYS], "1 week", "2023-01-08"),
        ([MONDAYS, MONDAYS, MONDAYS + days(6)], "1 week", "2023-01-09"),
        ([MONDAYS, MONDAYS + days(3), MONDAYS + days(4)], "1 week", "2023-01-09"),
        (
            [MONDAYS, MONDAYS.where(MONDAYS[5] != MONDAYS, MONDAYS - days(1))],
            "1 week",
            "2023-01-09",
        ),
        ([MONDAYS + days(np.arange(26) * 7 + d) for d in (0, 1)], "2 weeks", "2023-01-16"),
        ([MONTHS, MONTHS + pd.offsets.MonthEnd()], "1 month", "2021-02-01"),
        ([MONTHS, MONTHS - days(1)], "1 month", "2021-02-01"),
        ([MONTHS + days(jitter(27, seed)) for seed in range(3)], "1 month", "2021-02-01"),
        ([MONTHS + days(jitter(8) - 4)] * 2, "1 month", "2021-02-01"),
        (
            [pd.date_range("2001", periods=26, freq="QS") + days(jitter(80))] * 2,
            "3 months",
            "2001-04-01",
        ),
        (
            [pd.date_range("1990", periods=26, freq="YS") + days(d) for d in (0, 200)],
            "1 year",
            "1991-01-01",
        ),
        ([DAYS + pd.Timedelta(hours=hour) for hour in (6, 9)], "1 day", "2023-01-03"),
        ([DAYS + pd.to_timedelta(jitter(500), "min")] * 2, "1 day", "2023-01-03"),
        (
            [pd.date_range(f"2023-01-02 00:{m}", periods=26, freq="h") for m in (51, 53)],
            "1 hour",
            "2023-01-02T01:51:00",
        ),
    ],
)
def test_one_report_a_period_gives_that_step(times, step, second):
    panel = sites(*times)
    assert (describe_step(panel), panel.time_labels[1]) == (step, second)
    assert panel.times.tolist() == list(range(26)) and panel.levels.all()
    assert noted(panel, "rounded")


@pytest.mark.parametrize("gap", [1, 6, 7, 8, 10, 14, 16, 28, 30, 35, 42, 91, 364])
@pytest.mark.parametrize("count", [16, 26])
def test_a_fixed_number_of_days_stays_the_step(gap, count):
    times = pd.date_range("2021-01-05", periods=count, freq=f"{gap}D").delete(3)
    panel = sites(times, times)
    assert panel.step_size * {"day": 1, "week": 7}[panel.step_unit] == gap
    assert panel.time_labels == tuple(times.strftime("%F")) and panel.notes == ()


def test_a_season_that_misses_a_year_gets_a_warning():
    assert noted(series(MONDAYS[::4], season=12), "not a year", "13.04 steps")
    assert series(MONDAYS, season=[52, 26]).notes == series(MONTHS, season=12).notes == ()


def test_composites_that_start_again_each_year_keep_their_step():
    years = [pd.date_range(str(year), periods=46, freq="8D") for year in (2020, 2021)]
    assert describe_step(series(years[0][-9:].append(years[1][:9]))) == "8 days"


def test_times_that_cannot_be_rounded_get_a_warning():
    panel = sites(
        MONDAYS.append(MONDAYS[:1] + days(2)),
        MONDAYS - days(1),
        MONDAYS.append(MONDAYS[9:10] + days(2)),
    )
    assert panel.n_times > 52 and noted(panel, "round the times")


@pytest.mark.parametrize(
    ("marks", "step", "following"),
    [
        ((0, 10, 20), "1/3 month", "2021-05-01"),
        ((0, 15), "1/2 month", "2021-05-01"),
        ((-1, 14), "1/2 month", "2021-04-30"),
    ],
)
def test_equal_parts_of_months_are_even_steps(marks, step, following):
    panel = series(sorted(month + days(mark) for month in MONTHS[:4] for mark in marks))
    assert describe_step(panel) == step and panel.times.tolist() == list(range(4 * len(marks)))
    assert label_at(panel, panel.n_times) == following
