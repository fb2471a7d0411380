import numpy as np
import pandas as pd
import pytest

from tests.data.tables import noted, refused, series

ORDERED = pd.Categorical(["high", "low", None], ["low", "mid", "high"], ordered=True)


@pytest.mark.parametrize(
    ("cells", "options", "names", "levels"),
    [
        ([0, 1, -1], {}, "-1,0,1", [2, 3, 1]),
        ([5.0, np.nan, 8.0], {}, "5,6,7,8", [1, 0, 4]),
        (["2.0", "NA", "01", "."], {}, "1,2", [2, 0, 1, 0]),
        (["Level 10", "Level 9", "level 9"], {}, "Level 9,Level 10", [2, 1, 1]),
        (["D0", "D2"], {}, "D0,D1,D2", [1, 3]),
        (["2 - fair", "1 - poor", "3 - good"], {}, "1 - poor,2 - fair,3 - good", [2, 1, 3]),
        ([True, False], {}, "false,true", [2, 1]),
        (ORDERED, {}, "low,mid,high", [3, 1, 0]),
        (["HIGH ", "None", "NA"], {"levels": ["none", "low", "high"]}, "none,low,high", [3, 1, 0]),
        ([10, 30, 20], {"levels": [30, 20, 10]}, "30,20,10", [3, 1, 2]),
        ([1, 2, -99.0, 9], {"missing": ["-99", 9]}, "1,2", [1, 2, 0, 0]),
        (["L0", "L1", "L2"], {"missing": "l0"}, "L1,L2", [0, 1, 2]),
        ([9.99, 10, 50, np.nan], {"cuts": [10, 50]}, "<10,10 to <50,>=50", [1, 2, 3, 0]),
        (np.float32([0.6, 0.7]), {"cuts": [0.7]}, "<0.7,>=0.7", [1, 2]),
        (["5%", "15 %"], {"cuts": [10], "levels": ["few", "many"]}, "few,many", [1, 2]),
        ([1, 5, -1], {"cuts": [2], "missing": [-1]}, "<2,>=2", [1, 2, 0]),
    ],
)
def test_levels(cells, options, names, levels):
    panel = series(level=cells, **options)
    assert (",".join(panel.level_names), panel.levels[:, 0].tolist()) == (names, levels)


@pytest.mark.parametrize(
    ("cells", "options", "parts"),
    [
        (["low", "high"], {}, ["'high', 'low'", "--levels"]),
        (pd.Categorical(["low", "high"]), {}, ["--levels"]),
        (["2 weeks", "5 days"], {}, ["--levels"]),
        (["Level -1", "Level -2"], {}, ["--levels"]),
        (["under 5", "over 5"], {}, ["--levels"]),
        (["low", "hgih"], {"levels": ["low", "high"]}, ["row 1", "'hgih'"]),
        (["a", "b"], {"levels": ["a", "b", "A"]}, ["once"]),
        (["L1", "L2", "unknown"], {}, ["row 2", "--missing"]),
        ([1, 2.5], {}, ["row 1", "--cuts"]),
        ([1, 2, -999], {}, ["row 2", "--missing"]),
        ([3, 3, None], {}, ["single level, '3'", "row 0"]),
        ([None, None], {}, ["no data"]),
        ([1, 2], {"cuts": [5, 5]}, ["increase"]),
        ([1, 2], {"cuts": ["nan"]}, ["finite"]),
        ([1, 2], {"value": "level"}, ["needs --cuts"]),
    ],
)
def test_levels_that_are_refused(cells, options, parts):
    with refused(*parts):
        series(level=cells, **options)


def test_likely_codes_are_pointed_out():
    assert noted(series(level=[1, 2, 9]), "never shows '3'", "--missing")
    assert noted(series(level=[1, 20, -999], cuts=[10]), "--missing=-999")
    assert noted(series(level=["None", "1", "2"]), "'None'", "--levels")
    assert series(level=[1, 900, 999], cuts=[10]).notes == ()


def test_raw_values_follow_a_span():
    panel = series(level=[1.5, 20, 3], cuts=[10]).span(2, 3).select([0])
    assert (panel.values.tolist(), panel.cuts) == ([[20], [3]], (10,))
