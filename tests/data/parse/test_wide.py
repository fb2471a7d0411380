import pandas as pd
import pytest

from stcp_jax.data.reading import read_panel
from tests.data.tables import DAYS, LEVELS, X, assert_clean, clean_frame, noted, refused


def wide(values="level", headers=DAYS):
    frame = clean_frame().pivot(index=["site", "lat", "lon"], columns="time", values=values)
    return frame.set_axis(list(headers), axis=1).reset_index()


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%m/%d/%y", "X%Y.%m.%d", "%d %b %Y"])
def test_headers_that_are_dates(write, pattern):
    frame = wide(headers=pd.to_datetime(DAYS).strftime(pattern)).assign(iso3="USA")
    panel = read_panel(write(frame.to_csv(index=False)), wide=True)
    assert_clean(panel)
    assert noted(panel, "left out: 'iso3'")


def test_other_headers():
    assert_clean(read_panel(wide(headers=pd.to_datetime(DAYS)), wide=True))
    prefixed = wide(headers=[f"level on {day}" for day in DAYS])
    assert_clean(read_panel(prefixed, wide=True, date_format="level on %Y-%m-%d"))
    counted = read_panel(wide(headers=["week11", "week10", "week9", "week8"]), wide=True)
    assert counted.levels.tolist() == LEVELS[::-1]


def test_values_are_binned():
    assert read_panel(wide("x"), wide=True, cuts=[5]).values.tolist() == X


def test_refusals(write):
    text = wide().to_csv(index=False)
    with refused("--wide"):
        read_panel(write(text))
    with refused("--wide needs"):
        read_panel(clean_frame(), wide=True)
    with refused("row 3, under '2021-01-25'", "'3.5'"):
        read_panel(write(text.replace("2,2,1,3", "2,2,1,3.5")), wide=True)
    for position in (1, 3):
        with refused("'2021-O1-"):
            read_panel(write(text.replace(DAYS[position], f"2021-O1-{position}")), wide=True)
    with refused("duplicate"):
        read_panel(write(text.replace(DAYS[1], DAYS[0])), wide=True)


def test_a_column_for_each_site(write):
    table = clean_frame().pivot(index="time", columns="site", values="level").assign(Total=99)
    table["Remarks"] = ["late", "", "", "checked"]
    path, places = write(table.to_csv()), clean_frame()[["site", "lat", "lon"]][:3]
    assert_clean(read_panel(path, wide=True, sites=places, where="site!=Total"))
    with refused("each site", "--wide"):
        read_panel(path, sites=places)
    with refused("name the times with --time"):
        read_panel(table.rename_axis("date"), wide=True, sites=places)


@pytest.mark.parametrize("date_format", [None, "%Y [YR%Y]"])
def test_headers_with_their_codes(write, date_format):
    text = "site,unit,1998 [YR1998],1999 [YR1999]\na,kg,1,2\na,t,..,7\n,,,\nData from: a bank,,,\n"
    panel = read_panel(write(text), wide=True, where="unit=kg", date_format=date_format)
    assert panel.levels.tolist() == [[1], [2]] and panel.time_labels[1].startswith("1999")


def test_one_series_needs_no_site(write):
    for text, wide in (("time,level\n1,2\n2,1\n", False), ("1,2\n2,1\n", True)):
        assert read_panel(write(text), wide=wide).levels.tolist() == [[2], [1]]
    assert noted(read_panel(write("county,time,level\na,1,2\nb,2,1\n")), "one series", "'county'")
    with refused("no column 'site'", "--site"):
        read_panel(clean_frame()[["time", "level"]])
