from datetime import datetime

import pandas as pd
import pytest

from stcp_jax.data.steps import describe_step, label_at
from tests.data.tables import noted, refused, series

MONDAYS = pd.date_range("2020-12-21", periods=5, freq="7D")
LABELS = tuple(MONDAYS.strftime("%Y-%m-%d"))
PATTERNS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%y"),
    *("%d-%b-%y", "%d%b%Y", "%b-%d-%Y", "%A, %B %d, %Y", "%d.%m.%Y 00:00:00"),
    *("%m/%d/%Y 11:00 PM", "%Y-%m-%dT23:30:00-05:00", "%Y-%m-%d 00:00:00 UTC", "%Y年%m月%d日"),
    *("%G-W%V", "%GW%V", "%G-W%V-1", "%G%V", "%G-%V", "Week %V, %G"),
)


@pytest.mark.parametrize(
    "times",
    [
        *(pytest.param(MONDAYS.strftime(pattern), id=pattern) for pattern in PATTERNS),
        MONDAYS,
        MONDAYS.date,
        MONDAYS.tz_localize("Asia/Tokyo"),
        MONDAYS.to_period("W"),
        [44186, 44193, 44200, 44207, 44214],
        ["21st Dec 2020", "28. Dezember 2020", "4 janvier 2021", "2021-01-11", "18/01/2021"],
    ],
)
def test_spellings_of_the_same_weeks(times):
    panel = series(times)
    assert (panel.time_labels, describe_step(panel)) == (LABELS, "1 week")
    assert panel.times.tolist() == [0, 1, 2, 3, 4]


def test_both_orders_fit():
    times = ["01/02/2020", "01/03/2020", "01/04/2020"]
    with refused("row 0", "2020-02-01 or 2020-01-02", "--date-format day-first"):
        series(times)
    assert describe_step(series(times, date_format="day-first")) == "1 month"
    assert describe_step(series(times, date_format="month-first")) == "1 day"
    assert series(times, date_format="%d/%m/%Y").time_labels[0] == "2020-02-01"


@pytest.mark.parametrize(
    ("times", "steps", "step", "following"),
    [
        (["2020-11", "2020-12", "2021-01", "2021-03"], [0, 1, 2, 4], "1 month", "2021-04-01"),
        ([202011, 202012, 202101], [0, 1, 2], "1 month", "2021-02-01"),
        ([2020.09, 2020.1, 2021.01], [0, 1, 4], "1 month", "2021-02-01"),
        (["Nov-20", "Dec-20", "Jan-21"], [0, 1, 2], "1 month", "2021-02-01"),
        (["January 2020", "Feb 2020", "März 2020"], [0, 1, 2], "1 month", "2020-04-01"),
        (["2019-12-31", "2020-01-31", "2020-02-29"], [0, 1, 2], "1 month", "2020-03-31"),
        (["2021-01-16", "2021-02-15", "2021-03-16"], [0, 1, 2], "1 month", "2021-04-16"),
        (["2021-02-01", "2021-03-01", "2021-03-29"], [0, 1, 2], "4 weeks", "2021-04-26"),
        (["2020Q3", "2020-Q4", "Q1 2021"], [0, 1, 2], "3 months", "2021-04-01"),
        (["2019-07-01", "2020-07-01", "2021-07-01"], [0, 1, 2], "1 year", "2022-07-01"),
        (["2008-09", "2009-10", "2010-11"], [0, 1, 2], "1", "2011"),
        ([1990, 1995, 2000, 2002], [0, 1, 2, 2.4], "5", "2007"),
        ([0.1, 0.2, 0.3, 0.5, 0.7, 0.8], [0, 1, 2, 4, 6, 7], "0.1", "0.9"),
        (["week 9", "week 10", "Week 11"], [0, 1, 2], "1", "12"),
        (["March", "April", "May"], [0, 1, 2], "1", "6"),
        (["2021-03-22T00:00+01:00", "2021-03-29T00:00+02:00"], [0, 1], "1 week", "2021-04-05"),
        (
            ["2021-10-31T01:00+02:00", "2021-10-31T02:00+02:00", "2021-10-31T02:00+01:00"],
            *([0, 1, 2], "1 hour", "2021-10-31T02:00:00"),
        ),
    ],
)
def test_the_step_is_the_most_common_gap(times, steps, step, following):
    panel = series(times[::-1])
    assert (panel.times.tolist(), describe_step(panel)) == (steps, step)
    assert label_at(panel, steps[-1] + 1) == following


def test_excel_dates_or_numbers():
    assert noted(series([44186, 44193]), "Excel dates", "--date-format number")
    assert series([44186, 44193], date_format="number").time_labels == ("44186", "44193")
    assert noted(series([44186, 44187]), "plain numbers", "--date-format excel")
    assert series([44186, 44187], date_format="excel").time_labels == ("2020-12-21", "2020-12-22")


def test_a_long_gap_is_pointed_out():
    assert noted(series(["2021-01-04", "2021-01-05", "2201-01-06"]), "2021-01-05 to 2201-01-06")
    assert noted(series([50, 51, 52, 1, 2]), "from 2 to 50", "new year")


def test_a_pattern_with_weeks():
    assert series(["2021-01", "2021-02"], date_format="%G-%V").time_labels == LABELS[2:4]


@pytest.mark.parametrize(
    ("times", "parts"),
    [
        (["2021-02-28", "2021-02-30"], ["row 1", "'2021-02-30'"]),
        ([20210227, 20210228, 20210230], ["row 2", "'20210230'"]),
        (["2021-02-28", None], ["row 1", "empty"]),
        (["13/01/2021", "14/01/2021", "01/15/2021"], ["row 2", "not a day-first date"]),
        ([datetime(2021, 4, 1), datetime(2021, 11, 1), "18/01/2021"], ["row 2", "swaps"]),
        (["2021-01-04 10:00Z", "2021-01-04 11:00"], ["row 1", "time zone"]),
        (["2021-W52", "2021-W53"], ["row 1", "'2021-W53'"]),
        ([202152, 202153], ["row 1", "2021 has 52"]),
        (["20-12-21", "20-12-28"], ["2021-12-20 or 2020-12-21", "year-first"]),
        (["Nov", "Dec", "Jan"], ["no year"]),
        (["Jan-04", "Jan-11", "Jan-18"], ["a day or a year"]),
        (["spring", "summer"], ["row 0", "--date-format"]),
        (["1", "2", "two"], ["row 2", "not a number"]),
    ],
)
def test_times_that_are_refused(times, parts):
    with refused(*parts):
        series(times)
