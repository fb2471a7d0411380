import numpy as np
import pandas as pd
import pytest

from stcp_jax.data.parse.periods import mmwr_start
from stcp_jax.data.reading import read_groups, read_panel
from stcp_jax.data.steps import describe_step
from tests.data.tables import noted, refused, series

SEASON = [(2022, week) for week in range(40, 53)] + [(2023, week) for week in range(1, 40)]
FLU_2014 = [(2014, 51), (2014, 52), (2014, 53), (2015, 1), (2015, 2)]
SUNDAYS = ("2014-12-14", "2014-12-21", "2014-12-28", "2015-01-04", "2015-01-11")


def table(rows, *names):
    frame = pd.DataFrame(rows, columns=names)
    return frame.assign(site="a", level=1 + frame.index % 2)


def summary(panel):
    assert panel.times.tolist() == list(range(panel.n_times))
    return panel.time_labels[0], describe_step(panel)


@pytest.mark.parametrize(
    ("times", "first", "step"),
    [
        ([20153, 20154, 20161, 20162], "2015-07-01", "3 months"),
        (["20153.0", "20154.0", "20161.0", "20162.0"], "2015-07-01", "3 months"),
        (["20 153", "20 154", "20 161", "20 162"], "2015-07-01", "3 months"),
        ([2015.3, 2015.4, 2016.1, 2016.2], "2015-07-01", "3 months"),
        ([20151, 20152, 20161, 20162], "2015-01-01", "6 months"),
        (["2005-S2", "2006S1", "2006-H2", "H1 2007"], "2005-07-01", "6 months"),
        ([201951, 201952, 20201, 20202], "2019-12-16", "1 week"),
        ([20198, 20199, 201910, 201913, 201912, 201911], "2019-02-18", "1 week"),
        ([201911, 201912, 20201, 20202], "2019-11-01", "1 month"),
        (["2019.11", "2019.12", "2020.1", "2020.2"], "2019-11-01", "1 month"),
        ([2019.5, 2019.51, 2019.52, 2019.49], "2019-12-02", "1 week"),
        (np.arange(201510, 201541) / 100, "2015-03-02", "1 week"),
        ([2020365, 2020366, 2021001], "2020-12-30", "1 day"),
        ([2019364, 2019365, 20201], "2019-12-30", "1 day"),
        (["2020-365", "2020-366", "2021-001"], "2020-12-30", "1 day"),
        # Numbers that only look like these stay numbers.
        (["20.153", "20.154", "20.155"], "20.153", "0.001"),
        (range(20148, 20175), "20148", "1"),
        ([20151, 20161, 20171], "20151", "10"),
        ([2020161, 2020177, 2020193], "2020161", "16"),
        ([2015.25, 2015.5, 2015.75, 2016], "2015.25", "0.25"),
        ([2015.25, 2015.5], "2015.25", "0.25"),
        ([2015.8, 2015.9, 2016.0, 2016.1], "2015.8", "0.1"),
    ],
)
def test_a_year_and_its_part_in_one_number(times, first, step):
    assert summary(series(times)) == (first, step)


def test_doubtful_numbers_are_pointed_out():
    assert noted(series([2020161, 2020177]), "%Y%j")
    assert noted(series([20152, 20153, 20161]), "quarter")
    assert noted(series(["2015-03", "2015-04", "2016-01"]), "quarters")
    assert series([20154, 20161], date_format="number").time_labels == ("20154", "20161")


def test_mmwr_years_tile_the_calendar():
    weeks = {(y, w): mmwr_start(y, w) for y in range(2000, 2030) for w in range(55)}
    starts = pd.Series([start for start in weeks.values() if start])
    assert (starts.diff()[1:] == pd.Timedelta(days=7)).all() and (starts.dt.day_of_week == 6).all()
    assert [y for (y, w), start in weeks.items() if start and w == 53] == [
        2003,
        2008,
        2014,
        2020,
        2025,
    ]


@pytest.mark.parametrize(
    "form", ["{}{:02}", "{}{}", "{}-W{:02}", "{}_{}", "X{}{:02}", "Week {1}, {0}"]
)
def test_mmwr_weeks_in_long_and_wide_tables(form):
    weeks = [form.format(*pair) for pair in FLU_2014]
    assert series(weeks, date_format="mmwr").time_labels == SUNDAYS
    wide = pd.DataFrame([["a", 1, 2, 1, 2, 1]], columns=["site", *weeks])
    assert read_panel(wide, wide=True, date_format="mmwr").time_labels == SUNDAYS


def test_mmwr_weeks_that_were_exported_as_decimals():
    weeks = [f"{year}{week:02}.0" for year, week in FLU_2014]
    assert series(weeks, date_format="mmwr").time_labels == SUNDAYS


def test_weeks_of_the_wrong_calendar_name_the_flag():
    for weeks in ([201452, 201453], ["2014-W52", "2014-W53"]):
        with refused("row 1", "--date-format mmwr"):
            series(weeks)
    with refused("row 1", "not an MMWR week of 2015"):
        series([201552, 201553], date_format="mmwr")
    with refused("YEAR,WEEK"):
        series([51, 52], date_format="mmwr")
    assert noted(series(["2015-W51", "2015-W52", "2016-W01"]), "--date-format mmwr")
    assert noted(series([201551, 201552, 201601]), "--date-format mmwr")


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        (SEASON, ("YEAR", "WEEK")),
        (SEASON, ("a", "b")),
        ([(None, 40), *SEASON[1:]], ("year", "week")),
        (sorted([*SEASON, (2023, 40)]), ("mmwr_yr", "time")),
        ([(f"FY{year % 100}", f"week {week}") for year, week in SEASON], ("fiscal year", "wk")),
        ([(2020, 11), (2020, 12), (2021, 1)], ("Jahr", "Monat")),
        ([(2020, "Q4"), (2021, "Q1"), (2021, "Q2")], ("year", "quarter")),
        ([(1, 30), (1, 31), (2, 1)], ("month", "day")),
    ],
)
def test_a_number_that_starts_again_is_not_sorted_alone(rows, names):
    with refused("starts again", f"--time '{','.join(names)}'"):
        read_panel(table(rows, *names), time=names[1])


def test_a_year_column_that_changes_nothing_is_ignored():
    running = table([(year, i) for i, (year, _) in enumerate(SEASON)], "year", "week")
    assert read_panel(running, time="week").notes == ()
    measured = table([(1990 + 7 * i % 19, i) for i in range(30)], "pressure", "time")
    assert read_panel(measured).n_times == 30
    by_year = read_groups(table(SEASON, "year", "week"), "year", time="week")
    assert [panel.n_times for panel in by_year.values()] == [13, 39]


def test_weeks_that_wrap_with_no_year_are_pointed_out():
    assert noted(series([week for _, week in SEASON]), "from 52 back to 1")


@pytest.mark.parametrize(
    ("rows", "names", "date_format", "first", "step"),
    [
        (SEASON, ("year", "week"), None, "2022-10-03", "1 week"),
        (SEASON, ("a", "b"), "mmwr", "2022-10-02", "1 week"),
        (FLU_2014, ("MMWR Year", "MMWR Week"), None, "2014-12-14", "1 week"),
        ([(1, 2021), (2, 2021)], ("week", "year"), None, "2021-01-04", "1 week"),
        ([(2020.0, 12), (2021.0, 1)], ("year", "month"), None, "2020-12-01", "1 month"),
        ([(2020, "Dec"), (2021, "January")], ("a", "b"), None, "2020-12-01", "1 month"),
        ([(2020, "M12"), (2021, "M01")], ("year", "period"), None, "2020-12-01", "1 month"),
        ([(2020, "Q4"), (2021, "Q1")], ("year", "period"), None, "2020-10-01", "3 months"),
        ([(2020, 2), (2021, 1)], ("year", "half"), None, "2020-07-01", "6 months"),
        ([(2020, 366), (2021, 1)], ("year", "doy"), None, "2020-12-31", "1 day"),
        ([(1, 2, 2021), (2, 2, 2021)], ("day", "month", "year"), None, "2021-02-01", "1 day"),
        ([(20, 12), (21, 1)], ("a", "b"), "%y-%m", "2020-12-01", "1 month"),
        (
            [("2021-01-04", 23), ("2021-01-05", 0)],
            ("date", "hour"),
            None,
            "2021-01-04T23:00:00",
            "1 hour",
        ),
    ],
)
def test_a_time_in_several_columns(rows, names, date_format, first, step):
    for time in (list(names), ",".join(names)):
        panel = read_panel(table(rows, *names), time=time, date_format=date_format)
        assert summary(panel) == (first, step)


@pytest.mark.parametrize(
    ("rows", "names", "parts"),
    [
        ([(2020, 1), (2020, 2)], ("a", "b"), ["a week, a month or a quarter"]),
        ([(2020, 12), (2020, 13)], ("year", "month"), ["row 1", "no month from 1 to 12"]),
        ([(2020, 1), (2020, None)], ("year", "week"), ["row 1", "--missing 'week='"]),
        ([(2020, 1), (None, 2)], ("year", "week"), ["row 1", "not a year"]),
        ([(9998, 1), (9998, 366)], ("year", "week"), ["row 1", "not an ISO week"]),
        (FLU_2014, ("year", "week"), ["row 2", "mmwr"]),
    ],
)
def test_columns_that_make_no_time(rows, names, parts):
    with refused(*parts):
        read_panel(table(rows, *names), time=names)


def test_a_header_with_a_comma_is_one_column():
    assert read_panel(table([1, 2], "day, local"), time="day, local").n_times == 2


@pytest.mark.parametrize(
    ("times", "code"),
    [
        (["2020-W52", "2020-W99", "2020-W53"], "time=2020-W99"),
        (["2020-W52", "2020-W99", "2020-W53"], "2020-w99"),
        ([202053, 202099, 202101], 202099),
        ([1, -999, 2], -999),
        ([1, 9, 2], "time=9"),
        (["2020-01-01", None, "2020-01-02"], "time="),
    ],
)
def test_data_of_unknown_time_are_left_out(times, code):
    long = series(times, level=[1, 7, 2], missing=[code])
    wide = pd.DataFrame([["a", 1, 7, 2]], columns=["site", *times])
    for panel in (long, read_panel(wide, wide=True, missing=[code])):
        assert panel.levels.tolist() == [[1], [2]] and noted(panel, "left out")


def test_a_code_for_levels_spares_ordinary_times():
    assert series(range(100), missing=[0, 9, 99]).n_times == 100
    frame = table([(2020, 52), (2020, 53), (2020, 99)], "year", "week")
    assert read_panel(frame, time=["year", "week"], missing="week=99").n_times == 2


@pytest.mark.parametrize(
    ("times", "first", "step"),
    [
        (["2022SunW52", "2023SunW1", "2023SunW2"], "2022-12-25", "1 week"),
        (["2023WedW1", "2023WedW2"], "2023-01-04", "1 week"),
        (["2023ThuW1", "2023ThuW2"], "2022-12-29", "1 week"),
        (["2023SatW9", "2023SatW10"], "2023-02-25", "1 week"),
        (["2023BiW1", "2023BiW2"], "2023-01-02", "2 weeks"),
        (["202306B", "202401B"], "2023-11-01", "2 months"),
        (["2023AprilS2", "2024AprilS1"], "2023-10-01", "6 months"),
        (["2023NovS1", "2023NovS2"], "2022-11-01", "6 months"),
        (["2023NovQ2", "2023NovQ3"], "2023-02-01", "3 months"),
        (["2022July", "2023July"], "2022-07-01", "1 year"),
        (["November - January 2023", "February - April 2023"], "2022-11-01", "3 months"),
        (
            ["Week 1 2023-01-02 - 2023-01-08", "Week 2 2023-01-09 - 2023-01-15"],
            "2023-01-02",
            "1 week",
        ),
        (["1998 [YR1998]", "1999 [YR1999]"], "1998", "1"),
        (["2020Q4 [YR2020Q4]", "2021Q1 [YR2021Q1]"], "2020-10-01", "3 months"),
        ([f"2021{m:02}{d}" for m in (10, 11, 12) for d in (1, 2, 3)], "2021-10-01", "1/3 month"),
        ([f"2021-{m:02}-D{d}" for m in (1, 2, 3) for d in (1, 2, 3)], "2021-01-01", "1/3 month"),
        ([f"2021D{d:02}" for d in range(3, 12)], "2021-01-21", "1/3 month"),
        ([f"2,021,0{m}{d}" for m in (1, 2, 3) for d in (1, 2, 3)], "2021-01-01", "1/3 month"),
        ([*range(202132, 202137), *range(202201, 202206)], "2021-11-11", "1/3 month"),
    ],
)
def test_publishers_periods(times, first, step):
    panel = series(times)
    assert (panel.time_labels[0], describe_step(panel)) == (first, step)
    assert panel.times.tolist() == list(range(len(times)))


def test_dekads_that_are_called_days_get_a_warning():
    codes = [f"2021{month:02}{third}" for month in (1, 2) for third in (1, 2, 3)]
    assert noted(series(codes, date_format="%Y%j"), "dekad")
    dates = series([f"{code[:6]}0{code[6]}" for code in codes])
    assert noted(dates, "dekad") and dates.time_labels[1] == "2021-01-02"
    assert series(range(2021011, 2021041), date_format="%Y%j").notes == ()


def test_dekads_in_columns_of_their_own():
    by_year = read_panel(
        table([(2021, n) for n in range(1, 10)], "year", "dekad"), time="year,dekad"
    )
    rows = [(2021, month, third) for month in (1, 2, 3) for third in (1, 2, 3)]
    by_month = read_panel(table(rows, "year", "month", "dekad"), time="year,month,dekad")
    assert by_year.time_labels == by_month.time_labels
    assert by_year.time_labels[4:7] == ("2021-02-11", "2021-02-21", "2021-03-01")


@pytest.mark.parametrize(
    ("zone", "day", "step"),
    [
        ("Europe/Berlin", "2023-10-28", "h"),
        ("America/New_York", "2022-11-05", "15min"),
        ("Australia/Sydney", "2023-04-01", "h"),
    ],
)
def test_the_hour_that_repeats_in_autumn_is_named(zone, day, step):
    times = pd.date_range(f"{day} 20:00", periods=40, freq=step, tz=zone)
    with refused("duplicate", "clocks go back", "offset"):
        read_panel(table([(text,) for text in times.strftime("%F %R")], "time"))
    assert series(times.strftime("%F %R%z")).times.tolist() == list(range(40))
