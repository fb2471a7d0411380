import numpy as np
import pandas as pd
import pytest

from stcp_jax.data.covid import covid_groups, covid_panel, covid_table
from tests.data.covid.publications import CASES, DEATHS, DOSES, jhu, published, weekly
from tests.data.tables import assert_same, noted, raw, refused


def test_the_papers_levels_and_covariates():
    panel = covid_panel(weekly=weekly(), states=["ny"])
    assert panel.sites == ("Albany", "St. Lawrence")
    assert panel.levels[:8, 1].tolist() == [1, 1, 2, 3, 4, 1, 4, 1]
    lagged = np.vstack([[0, 0], np.log(1 + DEATHS[:-1, 1:].clip(0))])
    np.testing.assert_allclose(raw(panel.covariates)[..., 0], lagged, atol=1e-12)
    np.testing.assert_allclose(raw(panel.varying)[..., 0], DOSES[:, 1:] / [3e5, 1e5], atol=1e-12)
    assert noted(panel, "--unreported missing") and noted(panel, "--revised missing")


@pytest.mark.parametrize(("option", "week"), [("unreported", 5), ("revised", 7)])
def test_doubtful_weeks_can_be_missing(option, week):
    panel = covid_panel(weekly=weekly(), **{option: "missing"})
    assert np.argwhere(panel.levels == 0).tolist() == [[week, 2]]


def test_a_range_keeps_the_deaths_of_the_week_before_it():
    table = covid_table(weekly=weekly(), start="2020-02-05", end="2020-02-17")
    assert table.week[:4].tolist() == ["2020-02-03", "2020-02-10", "2020-02-17", "2020-02-03"]
    assert table.previous_deaths[:3].tolist() == DEATHS[1:4, 0].tolist()


def test_an_absent_row_is_missing_and_so_is_the_week_that_needs_its_deaths():
    panel = covid_panel(weekly=weekly().drop(index=10))
    assert np.argwhere(panel.levels == 0).tolist() == [[10, 0], [11, 0]]


def test_groups():
    assert list(covid_groups("state", weekly=weekly())) == ["Connecticut", "New York"]
    assert covid_groups("county", weekly=weekly())["Albany, NY"].sites == ("Albany, NY",)


def test_the_publishers_files_give_the_same_panel():
    panel = covid_panel(**published())
    assert_same(panel, covid_panel(weekly=weekly(), states=["New York"]))
    assert noted(panel, "'Unassigned'") and noted(panel, "New York was chosen")


def test_doses_are_left_out_beyond_new_york():
    panel = covid_panel(**published(), states=["CT", "NY"])
    assert (panel.n_sites, panel.varying.names) == (3, ())
    assert noted(panel, "no first doses for 'Connecticut'")


def test_a_series_that_starts_late_does_not_take_its_total_for_a_week():
    late = jhu(CASES).drop(columns=[c for c in jhu(CASES) if c.startswith(("1/", "2/"))])
    table = covid_table(**published() | {"cases": late})
    assert (table.week[0], table.rate[0]) == ("2020-03-02", CASES[6, 1] / 3)


@pytest.mark.parametrize(
    ("change", "part"),
    [
        (lambda f: {"cases": f["deaths"], "deaths": f["cases"]}, "swapped"),
        (lambda f: {"cases": f["deaths"]}, "holds the deaths"),
        (lambda f: {"cases": f["cases"][1:]}, "'09001'"),
        (lambda f: {"vaccinations": f["vaccinations"][::2]}, "'St. Lawrence'"),
        (lambda f: {"vaccinations": f["vaccinations"][:28]}, "week of 2020-12-28"),
        (lambda f: {"states": ["Ohio"]}, "no county in 'Ohio'"),
        (lambda f: {"states": ["Narnia"]}, "not a US state"),
        (lambda f: {"start": "2021-06-01"}, "2020-01-20 to 2021-01-03"),
        (lambda f: {"end": "1/2/2020"}, "--end"),
    ],
)
def test_refusals(change, part):
    files = published()
    with refused(part):
        covid_panel(**files | change(files))


def test_weekly_tables_that_are_refused():
    table = weekly()
    with refused("row 3", "duplicate"):
        covid_panel(weekly=pd.concat([table, table[3:4]]))
    with refused("row 4", "another population"):
        covid_panel(weekly=table.assign(population=table.population + (table.index == 4)))
    table.loc[5, "week_start"] += pd.Timedelta(days=1)
    with refused("row 5", "whole number of weeks"):
        covid_panel(weekly=table)


def test_new_york(shared_data):
    folder = shared_data / "covid"
    panel = covid_panel(
        weekly=folder / "ny_weekly.csv",
        boundaries=folder / "ny_counties.geojson",
        unreported="missing",
    )
    assert panel.levels.shape == (122, 62) and all(panel.boundaries)
    assert [(panel.time_labels[t], panel.sites[s]) for t, s in np.argwhere(panel.levels == 0)] == [
        (f"2022-{day}", "Orange") for day in ("02-07", "03-07", "05-09", "05-16")
    ]


def test_the_49_weeks_of_the_published_samples_equal_the_weekly_table(shared_data):
    folder = shared_data / "covid"
    patterns = {"cases": "*confirmed*", "deaths": "*deaths*", "vaccinations": "*Vaccination*"}
    ours = covid_table(**{kind: next(folder.glob(f"raw/{p}")) for kind, p in patterns.items()})
    theirs = covid_table(weekly=folder / "ny_weekly.csv", end="2020-12-27")
    assert len(ours) == 49 * 62 and ours.doses.max() > 0
    for table in (ours, theirs):  # revised after the sample was taken
        table.loc[table.county == "Rockland", ["previous_deaths", "deaths"]] = 0
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
