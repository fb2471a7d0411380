import numpy as np
import pandas as pd
import pytest

from stcp_jax.data.reading import read_panel
from stcp_jax.data.treatment_input import read_treatment, treatment_of
from tests.data.tables import refused


def table(**by_site):
    """Sites a, b and c on ten Mondays from 2021-01-04."""
    days = pd.date_range("2021-01-04", periods=10, freq="7D").strftime("%Y-%m-%d")
    frame = pd.DataFrame({"site": list("abc") * 10, "time": days.repeat(3), "lon": 1.0})
    columns = {name: list(values) * 10 for name, values in by_site.items()}
    return frame.assign(lat=[1.0, 2, 3] * 10, level=np.arange(30) // 2 % 2, **columns)


@pytest.mark.parametrize(
    ("columns", "at", "treated", "starts"),
    [
        ({}, "2021-02-01", None, [4, 4, 4]),
        ({}, pd.Timestamp("2021-01-27"), ["b"], [10, 4, 10]),
        ({"law": ["Yes", "no", "TRUE"]}, "2021-02-01", "law", [4, 10, 4]),
        ({"law": [0.0, 1.0, 0.0]}, "2021-02-01", "law", [10, 4, 10]),
        ({"since": ["2021-02-01", None, "2021-02-10"]}, "since", None, [4, 10, 6]),
        ({"since": ["1/25/2021", "", "2/8/2021"]}, "since", None, [3, 10, 5]),
        ({"since": pd.to_datetime(["2021-02-01", None, None])}, "since", None, [4, 10, 10]),
        ({}, pd.Series({"c": "2021-02-01", "a": np.nan}), None, [10, 10, 4]),
        ({}, "2021-02-01", np.array([True, False, False]), [4, 10, 10]),
    ],
)
def test_the_ways_to_say_who_was_treated_when(columns, at, treated, starts):
    assert read_treatment(table(**columns), at, treated)[1].starts.tolist() == starts


def test_years_may_be_a_column_of_floats_and_a_panel_may_hold_the_treatment():
    frame = table(since=[2004.0, np.nan, 2006.0], law=[1, 0, 1])
    frame["time"] = 2000 + np.arange(30) // 3
    assert read_treatment(frame, "since", "law")[1].starts.tolist() == [4, 10, 6]
    panel = read_panel(frame, covariates=["law"])
    assert treatment_of(panel, 2005, "law").starts.tolist() == [5, 10, 5]


@pytest.mark.parametrize(
    ("columns", "at", "treated", "cause"),
    [
        ({}, "2030-01-01", None, "takes a time from 2021-01-04"),
        ({}, "2020-01-01", None, "outside the panel"),
        ({}, "2021-03-01", None, "leaves 2 of its time points from it on"),
        ({}, "2021-01-11", None, "leaves 1 of its time points before it"),
        ({}, "since", None, "no column 'since'"),
        ({"law": "nnn"}, "2021-02-01", "law", "no treated site"),
        ({"law": "yyy"}, "2021-02-01", "law", "no control site"),
        ({"law": [1, 2, 0]}, "2021-02-01", "law", "'2' in column 'law' is neither yes nor no"),
        ({"law": [1, None, 0]}, "2021-02-01", "law", "empty cell"),
        ({}, "2021-02-01", ["d"], "lacks: 'd'"),
        ({"since": ["2021-02-01"] * 3}, "since", None, "no control site"),
        ({"since": ["", "", ""]}, "since", None, "no treated site"),
        ({"since": ["2021-02-01", "", "2022-02-01"]}, "since", None, "site 'c', '2022-02-01'"),
        ({"since": ["2021-02-01", "", ""], "law": "yyn"}, "since", "law", "'b' is treated but"),
    ],
)
def test_bad_designs_are_refused_by_their_cause(columns, at, treated, cause):
    with refused(cause):
        read_treatment(table(**columns), at, treated)


def test_a_treatment_that_varies_or_has_nothing_to_compare_is_refused():
    frame = table(law=[1, 0, 0])
    with refused("row 12", "varies within site 'a'"):
        read_treatment(frame.assign(law=frame.law * (frame.index >= 12)), "2021-02-01", "law")
    frame.loc[(frame.law == 0) & (frame.index >= 12), "level"] = np.nan
    with refused("control sites have no reports from the date on"):
        read_treatment(frame, "2021-02-01", "law")
