import numpy as np
import pandas as pd
import pytest

from stcp_jax.data.reading import read_panel
from tests.data.tables import clean_frame, noted, raw, refused, series


def levels(panel):
    return panel.levels[:, 0].tolist()


@pytest.mark.parametrize(
    "fill",
    [
        *("9.96921e+36", "9.969209968386869e36", "9.97E36", "1e20", "-1e+20", "1.00000002e+20"),
        *("-3.4028235e38", "3.40282e+38", "-1.7976931348623157e308", "9223372036854775807"),
        *("-32768", "-32767", "32767", "65535", "-2147483648", "2147483647", "4294967295"),
    ],
)
def test_a_fill_value_is_no_data(fill):
    for cell in (fill, float(fill)):
        panel = series(level=[5, cell, 80], cuts=[10, 50])
        assert levels(panel) == [1, 0, 3] and noted(panel, "fill value", "1 of its cells")
    assert levels(series(level=["1", fill, "2"])) == [1, 0, 2]


def test_what_may_be_a_measurement_is_kept():
    for cells, code in (([5, 80, 255], 255), ([-128, 5, 80], -128), ([5, 6e4, 65535], 65535)):
        panel = series(level=cells, cuts=[10])
        assert 0 not in levels(panel) and noted(panel, f"--missing={code}", "discards")
    for cells in ([5, 255, 300], [5, 32767, 1e5], [1e18, 1e20, 1e22]):
        assert series(level=cells, cuts=[cells[1]]).notes == ()
    assert levels(series(level=[5, 80, 65535], cuts=[10], recode=["65535=65535"])) == [1, 2, 2]


def test_a_fill_value_in_a_covariate():
    frame = clean_frame()
    frame.loc[4, "x"] = 1e20
    with refused("row 4", "fill value"):
        read_panel(frame, covariates=["x"])


@pytest.mark.parametrize(
    ("cells", "names", "expected"),
    [
        (["D1", "None", "D0"], "None,D0,D1", [3, 1, 2]),
        (["1 - mild", "none", "2 - bad"], "none,1 - mild,2 - bad", [2, 1, 3]),
        (["0 - none", "None", "1 - mild"], "0 - none,1 - mild", [1, 0, 2]),
        (["1", "None", "2"], "1,2", [1, 0, 2]),
    ],
)
def test_none_among_labels(cells, names, expected):
    panel = series(level=cells)
    assert (",".join(panel.level_names), levels(panel)) == (names, expected)
    assert noted(panel, "'None'")
    assert levels(series(level=cells, missing="None"))[1] == 0


def test_none_is_listed_among_words_of_unknown_order():
    with refused("'None', 'mild', 'severe'"):
        series(level=["mild", "None", "severe"])


def test_a_bound_belongs_in_the_bin_that_holds_it():
    bounds = {"<10": 1, "< 0.5": 1, "≤9": 1, "0-9": 1, "under 5": 1, "10 to <50": 2, "11–49": 2}
    bounds |= {">50": 3, ">=50": 3, "100+": 3, "more than 1,000.5": 3, "25.5": 2, "-1": 0}
    panel = series(level=list(bounds), cuts=[10, 50], missing=[-1, 0])
    assert levels(panel) == list(bounds.values())
    assert levels(series(level=["<0,5", "0,5"], cuts=[0.5])) == [1, 2]
    assert levels(series(level=["<10", "5", "20"], cuts=[10], missing="<10")) == [0, 1, 2]


@pytest.mark.parametrize("bound", ["<=10", "<11", ">9", "5-10"])
def test_a_bound_across_a_cut(bound):
    with refused("row 1", "cut at 10", f"--recode '{bound}=VALUE'", "discards"):
        series(level=["1", bound, "20"], cuts=[10])


def test_flags_are_ignored_but_units_are_not():
    panel = series(level=["5", "30 p", ": c", ":", "80.5 bep", ": @C"], cuts=[10, 50])
    assert levels(panel) == [1, 2, 0, 0, 3, 0] and noted(panel, "flags", "'30 p'")
    assert levels(series(level=["1", "2 e"])) == [1, 2]
    for cells in (["5 m", "30 s"], ["5", "30 kg"]):
        with refused("is not a number"):
            series(level=cells, cuts=[10])


def test_recode():
    cells = ["Suppressed", "-", "20,5"]
    for recode in ({"suppressed": 0.5, "-": 0}, ["suppressed=0.5", "- = 0"]):
        assert series(level=cells, cuts=[10], recode=recode).values[:, 0].tolist() == [0.5, 0, 20.5]
    assert levels(series(level=["<=5", "7"], cuts=[6], recode="<=5=3")) == [1, 2]
    ordered = pd.Categorical(["b", "c", "a"], ["c", "b", "a"], ordered=True)
    assert series(level=ordered, recode={"c": "a", "b": "z"}).level_names == ("z", "a")
    assert noted(series(level=[1, 2], recode="typo=1"), "never holds 'typo'")
    for recode in ("suppressed", ["a=1", "a=2"]):
        with refused("--recode"):
            series(level=[1, 2], recode=recode)


def test_a_covariate_takes_recoded_words_and_not_numbers():
    frame = clean_frame().assign(x=["few", "1", "2"] * 4)
    panel = read_panel(frame, covariates="x", recode={"few": 0, 1: 2})
    np.testing.assert_allclose(raw(panel.covariates)[0, :, 0], [0, 1, 2], atol=1e-12)


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["5", "few", "20", "few", "7"], {"cuts": [10]}),
        (["1", "few", "2", "few", "1"], {}),
        (["L1", "few", "L2", "few", "L3"], {}),
        (["a", "few", "b", "few", "a"], {"levels": ["a", "b"]}),
    ],
)
def test_advice_says_what_missing_would_lose(cells, options):
    with refused("row 1", "--recode 'few=VALUE'", "--missing, which discards", "(2 of 5)"):
        series(level=cells, **options)
