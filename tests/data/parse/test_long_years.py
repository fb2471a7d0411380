"""Years beside their parts, where the year is not the part's own."""

import pandas as pd
import pytest

from stcp_jax.data.reading import read_panel
from tests.data.tables import noted, refused, series

MONTHS = pd.date_range("2021-04-01", periods=24, freq="MS")
FINANCIAL = MONTHS.year - (MONTHS.month < 4)


def read(columns, shuffled=False, **options):
    table = pd.DataFrame(columns)
    table = table.assign(level=1 + table.index % 2)
    table = table.sample(frac=1, random_state=0) if shuffled else table
    return read_panel(table, time=list(columns), **options)


def labels(dates):
    return tuple(pd.DatetimeIndex(dates).strftime("%F"))


def seasons(mondays, spelling="{}-{:02}"):
    year, week, _ = mondays.isocalendar().to_numpy(int).T
    return {"season": [spelling.format(y, (y + 1) % 100) for y in year - (week < 40)], "week": week}


@pytest.mark.parametrize("spelling", ["{}-{:02}", "{}/20{:02}", "Season {}/{:02}"])
def test_winters_need_no_flag_in_any_order_of_rows(spelling):
    mondays = pd.date_range("2019-09-30", "2022-05-01", freq="7D")
    mondays = mondays[~mondays.isocalendar().week.between(21, 39)]
    assert read(seasons(mondays, spelling), shuffled=True).time_labels == labels(mondays)


def test_whole_seasons_are_told_by_the_rows_order_or_the_flag():
    mondays = pd.date_range("2021-10-04", periods=104, freq="7D")
    assert read(seasons(mondays)).time_labels == labels(mondays)
    assert read(seasons(mondays, "{}")).time_labels == labels(mondays)
    with refused("--time 'season,week'"):
        read_panel(pd.DataFrame(seasons(mondays)).assign(site="a", level=1), time="week")
    with refused("--year-start"):
        read(seasons(mondays), shuffled=True)
    assert read(seasons(mondays), shuffled=True, year_start=40).time_labels == labels(mondays)
    assert noted(read(seasons(mondays, "{}"), shuffled=True), "calendar years", "--year-start")


@pytest.mark.parametrize(
    ("year", "month", "options"),
    [
        ([f"{y}-{y - 1999}" for y in FINANCIAL], MONTHS.strftime("%b"), {}),
        ([f"FY{y - 2000}/{y - 1999}" for y in FINANCIAL], MONTHS.month, {}),
        ([f"FY{y + 1}" for y in FINANCIAL], MONTHS.month_name(), {}),
        ([f"{y}-{y + 1}" for y in FINANCIAL], MONTHS.month, {"year_start": "April"}),
        ([f"{y}-{y + 1}" for y in FINANCIAL], (MONTHS.month - 4) % 12 + 1, {"year_start": "April"}),
    ],
)
def test_a_financial_year_and_its_month(year, month, options):
    panel = read({"year": year, "month": month}, **options)
    assert panel.time_labels == labels(MONTHS) and noted(panel, "is 2021-04-01")


def test_parts_that_count_from_the_years_start_need_the_flag():
    quarters = {"year": [f"{y}-{y + 1}" for y in FINANCIAL[::3]], "quarter": [1, 2, 3, 4] * 2}
    with refused("--year-start April"):
        read(quarters)
    assert read(quarters, year_start="April").time_labels == labels(MONTHS[::3])
    weeks = read({"year": "2021-22", "week": range(1, 53)}, year_start="April")
    assert weeks.time_labels == labels(pd.date_range("2021-03-29", periods=52, freq="7D"))
    with refused("--year-start takes"):
        read(quarters, year_start="spring")


@pytest.mark.parametrize("year", range(2014, 2026))
@pytest.mark.parametrize("weekday", [0, 6])
def test_a_calendar_year_beside_an_iso_week(year, weekday):
    mondays = pd.date_range(f"{year}-10-01", periods=26, freq="W-MON")
    dated = mondays + pd.Timedelta(days=weekday)
    columns = {"year": dated.year, "week": dated.isocalendar().week.to_numpy()}
    assert read(columns, shuffled=True).time_labels == labels(mondays)
    for spelling in ("%Y-W%V", "%Y%V"):
        assert series(dated.strftime(spelling)).time_labels == labels(mondays)


def test_a_calendar_year_is_named_where_it_cannot_be_mended():
    mondays = pd.date_range("2024-01-01", "2025-03-01", freq="7D")
    table = pd.DataFrame(
        {"site": "a", "time": mondays.strftime("%Y-W%V"), "level": mondays.day % 2}
    )
    with refused("duplicate", "calendar year"):
        read_panel(table)
    assert noted(read_panel(table.drop_duplicates("time")), "calendar year")
    assert series(mondays.strftime("%G-W%V")).notes == ()
    with_gaps = mondays[:52].delete(1)
    assert series(with_gaps.strftime("%G-W%V")).time_labels == labels(with_gaps)
