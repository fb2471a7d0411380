from datetime import date

import pandas as pd
import pytest

from stcp_jax.data.reading import read_groups, read_panel
from tests.data.tables import SITES, assert_clean, clean_frame, noted, refused, series

DAYS = pd.date_range("2020-12-20", "2021-07-10")


def published():
    """The clean table, among other ages, another indicator and the whole country."""
    own = clean_frame().assign(indicator="ILI, all", age=15.0)
    country = own[own.site == "NA"].assign(site="Country", lat=None, level="n.d.")
    return pd.concat([own.assign(age=0), own.assign(indicator="ARI", level=9), own, country])


@pytest.mark.parametrize(
    "where",
    [
        ["indicator=ILI, all", "age=15", "site!=Country"],
        ["Indicator != ari", "age!=0", "site=007,NA", "site=Zürich"],
        {"indicator": "ILI, all", "age": 15, "site": SITES},
    ],
)
def test_where_chooses_rows_before_any_cell_is_read(where, write):
    assert_clean(read_panel(published(), where=where))
    assert_clean(read_panel(write(published().to_csv(index=False)), where=where))


@pytest.mark.parametrize(
    ("where", "parts"),
    [
        ("indicator=ILI", ["never holds 'ILI'", "'ARI'"]),
        ("site=007,008", ["never holds '008'"]),
        ("sex=f", ["no column 'sex'", "--where"]),
        ("age>=5", ["COLUMN=VALUE", "--start"]),
        (["age=0", "indicator=ARI"], ["no row meets"]),
        ({"age": []}, ["no value"]),
    ],
)
def test_a_condition_that_cannot_be_met(where, parts):
    with refused(*parts):
        read_panel(published(), where=where)


def test_errors_and_warnings_lead_to_where():
    table = published().query("age == 15 and indicator != 'ARI'").replace({"n.d.": 1})
    with refused("--where 'site!=Country'"):
        read_panel(table)
    with refused("--where 'site!='"):
        read_panel(table.replace({"Country": ""}))
    assert_clean(read_panel(table.replace({"Country": ""}), where="site!="))
    assert noted(read_panel(clean_frame(), where="site!=Total"), "leaves out no row")


@pytest.mark.parametrize("by", ["indicator,age", ["indicator", "age"]])
def test_groups_by_several_columns(by):
    groups = read_groups(published(), by, where="site!=Country", levels=[1, 2, 3, 9])
    assert list(groups) == ["ARI, 15", "ILI, all, 0", "ILI, all, 15"]
    assert_clean(groups["ILI, all, 15"])


@pytest.mark.parametrize(
    ("times", "start", "end", "first", "last"),
    [
        (DAYS, "2021", "2021-02", "2021-01-01", "2021-02-28"),
        (DAYS, "2021Q2", "2021-W25", "2021-04-01", "2021-06-27"),
        (DAYS, date(2020, 12, 25), 2020, "2020-12-25", "2020-12-31"),
        (DAYS, "13/1/2021", "March 2021", "2021-01-13", "2021-03-31"),
        (DAYS.strftime("%d.%m.%Y"), "01.02.2021", "03.02.2021", "2021-02-01", "2021-02-03"),
        (
            pd.date_range("2021", periods=9, freq="12h"),
            "2021-01-01 06:00",
            "2021-01-02",
            "2021-01-01T12:00:00",
            "2021-01-02T12:00:00",
        ),
        (range(202101, 202130), "202103", "202105", "2021-01-18", "2021-02-01"),
        (range(1990, 2000), "1992-01-01", 1995, "1992", "1995"),
        (range(9), 2.5, None, "3", "8"),
    ],
)
def test_start_and_end_are_included_and_a_period_counts_whole(times, start, end, first, last):
    labels = series(times, start=start, end=end).time_labels
    assert (labels[0], labels[-1]) == (first, last)


def test_a_week_of_the_cdc_is_chosen_by_its_own_sunday():
    panel = series(range(202101, 202130), date_format="mmwr", start="2021-W03", end="2021-W05")
    assert panel.time_labels == ("2021-01-17", "2021-01-24", "2021-01-31")


def test_other_times_have_no_say_in_the_levels():
    assert series(level=[9, "?!", 1, 2], start=2).level_names == ("1", "2")


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ({"start": "soon"}, "--start takes"),
        ({"end": "1/2/2021"}, "--end takes"),
        ({"start": 2022}, "to 2021-07-10"),
    ],
)
def test_a_time_that_chooses_nothing(options, part):
    with refused(part):
        series(DAYS, **options)
