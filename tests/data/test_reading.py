import gzip

import numpy as np
import pandas as pd
import pytest

from stcp_jax.data.panel import Panel
from stcp_jax.data.reading import read_groups, read_panel
from stcp_jax.errors import InputError
from tests.data.tables import SITES, assert_same, clean_frame, clean_text, noted, raw, refused

TEXT = "A title\n\n" + clean_text()  # so the first row of data is row 4


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (TEXT.replace("level", "levle"), ["no column 'level'", "is it 'levle'", "--level"]),
        (TEXT.replace("NA,2021-01-18", "NA,2021-01-04"), ["row 11", "duplicate", "'NA'", "row 5"]),
        (TEXT.replace(",2,8.5", ",2,"), ["row 8", "'x' is missing", "'NA' at time 2021-01-11"]),
        (TEXT.replace("NA,2021-01-18", ",2021-01-18"), ["row 11", "no site"]),
        (TEXT.split("007,2021-01-11")[0], ["single time point"]),
        (TEXT.replace(",8.5\n", ',"\x1b[31m\nred"\n'), ["row 8", r"'\x1b[31m red'"]),
    ],
    ids=range(6),
)
def test_errors_name_the_row_of_the_file(write, text, parts):
    with refused("data.csv", *parts):
        read_panel(write(text), covariates=["x"])


def test_a_site_and_a_time_with_no_data_are_kept_and_named():
    frame = clean_frame()
    frame.loc[(frame.site == "NA") | (frame.time == "2021-01-11"), ["level", "x"]] = np.nan
    panel = read_panel(frame, covariates=["x"])
    assert panel.levels.tolist() == [[1, 0, 3], [0, 0, 0], [3, 0, 1], [3, 0, 2]]
    assert noted(panel, "sites: 'NA'") and noted(panel, "times: '2021-01-11'")


def test_groups_share_levels_and_fail_alone():
    frame = clean_frame().assign(level=[1, 2, 4, 2, 2, 3, 1, 2, 3, 1, 2, 4])
    groups = read_groups(frame, "site", covariates=["x"])
    assert tuple(groups) == SITES
    assert isinstance(groups["NA"], InputError) and "single level" in str(groups["NA"])
    alone = read_panel(frame[frame.site == "Zürich"], covariates=["x"], levels=[1, 2, 3, 4])
    assert_same(groups["Zürich"], alone)


def test_a_name_may_be_another_place_in_another_group():
    east, west = clean_frame().assign(state="east"), clean_frame().assign(state="west", lon=-120)
    groups = read_groups(
        pd.concat([east, west, east.assign(state="twice").iloc[[0, 0, 3]]]), "state"
    )
    assert [groups[name].coordinates[0, 1] for name in ("east", "west")] == [-73.5, -120]
    assert "duplicate" in str(groups["twice"])
    with refused("no column 'lat'"):
        read_groups(east.drop(columns=["lat", "lon"]), "state")


def test_austrian_districts(shared_data):
    folder = shared_data / "other"
    path, value = folder / "CovidFaelle_Timeline_GKZ.csv", "SiebenTageInzidenzFaelle"
    panel = read_panel(
        path, site="GKZ", value=value, cuts=[10, 50, 100], sites=folder / "austria_districts.csv"
    )
    frame = pd.read_csv(path, sep=";", decimal=",")
    frame["Time"] = pd.to_datetime(frame.Time, dayfirst=True)
    expected = frame.pivot(index="Time", columns="GKZ", values=value)
    np.testing.assert_allclose(panel.values, expected, rtol=1e-14)
    assert (panel.time_labels[0], panel.times[-1], panel.notes) == ("2020-03-01", 62, ())
    assert panel.coordinates[0].tolist() == [47.8459, 16.5305]


def test_influenza_levels(shared_data):
    folder = shared_data / "other"
    path = folder / "StateDatabySeason63_49,48,62.csv"
    options = {"site": "STATENAME", "time": "WEEKEND", "level": "ACTIVITY LEVEL"}
    panel = read_panel(path, missing=["Level 0"], sites=folder / "us_states.csv", **options)
    frame = pd.read_csv(path)
    frame["week"] = pd.to_datetime(frame.WEEKEND, format="%b-%d-%Y")
    frame["number"] = frame["ACTIVITY LEVEL"].str[6:].astype(int)
    expected = frame.pivot(index="week", columns="STATENAME", values="number").fillna(0)
    np.testing.assert_array_equal(panel.levels, expected[list(panel.sites)])
    assert (panel.levels == 0).sum() == 110 + 363
    assert np.diff(panel.times).max() == 627


def random_table(rng):
    """A long table, and the (time, site) levels and covariate that it stands for."""
    n_times, n_sites = rng.integers(14, 30), rng.integers(1, 7)
    weeks = np.sort(rng.choice(n_times + 3, n_times, replace=False))
    days = pd.Timestamp("1995-01-02") + pd.to_timedelta(7 * (weeks + rng.integers(1500)), "D")
    levels = rng.integers(0, 5, (n_times, n_sites))
    levels[:2, 0] = [1, 4]
    x = (rng.normal(size=levels.shape) * 10.0 ** rng.integers(5)).round(2)
    names = ["001", "02", "a, b", 'c "d"', "NA", "Ñuble; sur"][:n_sites]
    frame = pd.DataFrame(
        {
            "site": np.tile(names, n_times),
            "time": days.repeat(n_sites),
            "lat": np.tile(rng.uniform(-90, 90, n_sites).round(4), n_times),
            "lon": np.tile(rng.uniform(-180, 180, n_sites).round(4), n_times),
            "level": pd.Series(levels.ravel() + rng.integers(-3, 9), dtype="Int64"),
            "x": x.ravel(),
        }
    )
    frame["level"] = frame.level.mask(levels.ravel() == 0)
    return frame, levels, x


@pytest.mark.parametrize("seed", range(60))
def test_any_spelling_of_a_table_gives_its_panel(write, seed):
    rng = np.random.default_rng(seed)
    frame, levels, x = random_table(rng)

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    shuffled = frame.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)
    text = shuffled.rename(columns=any_of(str, str.upper, " {} ".format)).to_csv(
        index=any_of(False, True),
        sep=any_of(*",;\t|"),
        decimal=any_of(*".,"),
        na_rep=any_of("", "NA", "n/a", "NULL", "."),
        date_format=any_of("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %B %Y", "%G-W%V", "%Y%m%d"),
        lineterminator=any_of("\n", "\r\n"),
    )
    text = any_of("", "Weekly levels\n\n") + text + any_of("", "\n\n", "\nSource: a survey\n")
    content = text.encode(any_of("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    panel = read_panel(write(any_of(bytes, gzip.compress)(content)), covariates=["x"])
    np.testing.assert_array_equal(panel.levels, levels)
    np.testing.assert_allclose(raw(panel.covariates)[..., 0], x, atol=1e-9)
    assert_same(panel, Panel.from_frame(frame, covariates=["x"]))


def test_damage_gives_a_panel_or_one_line(write):
    rng, refusals = np.random.default_rng(0), 0
    for _ in range(400):
        content = bytearray(clean_text().encode())
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(content))
            junk = rng.choice(list(b'",;\n\r\t\0 -.:/e019W\xff\xc3'), rng.integers(3))
            content[at : at + rng.integers(4)] = bytes(junk.tolist())
        try:
            panel = read_panel(write(bytes(content)), covariates=["x"])
        except InputError as error:
            assert str(error).isprintable()
            refusals += 1
        else:
            assert np.isfinite(panel.covariates.values[panel.levels > 0]).all()
            assert np.isfinite(panel.coordinates).all() and (np.diff(panel.times) > 0).all()
    assert 0 < refusals < 400
