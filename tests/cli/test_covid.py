import json

import pytest

from stcp_jax.data.covid import covid_panel
from stcp_jax.data.reading import read_panel
from tests.cli.running import stcp_command
from tests.data.covid.publications import weekly
from tests.data.tables import assert_same


@pytest.fixture
def covid(capsys, tmp_path):
    weekly().to_csv(tmp_path / "weekly.csv", index=False)
    return lambda *flags: stcp_command(capsys, "covid", "--weekly", tmp_path / "weekly.csv", *flags)


def test_the_table_reads_back_as_the_panel(covid, tmp_path):
    path = tmp_path / "panel.csv"
    status, _, err = covid("--state", "NY", "--table", path)
    assert status == 0 and "--unreported missing" in err
    columns = {"site": "county", "time": "week", "covariates": ["deaths"], "varying": ["doses"]}
    again = read_panel(path, **columns)
    expected = covid_panel(weekly=weekly(), states=["NY"], levels=[1, 2, 3, 4])
    assert_same(again, expected)
    assert covid("--table", path)[0] == 2
    assert covid("--table", path, "--overwrite")[0] == 0


def test_check(covid):
    flags = ["--state", "ny,Connecticut", "--start", "2020-02-03", "--no-doses", "--trend"]
    facts = json.loads(covid(*flags, "--check", "--json")[1])
    assert (facts["sites"], facts["times"]) == (3, 48)
    assert [covariate["name"] for covariate in facts["covariates"]] == ["deaths", "(trend)"]


def test_groups_and_flags_reach_the_analysis(covid, monkeypatch):
    runs = []
    monkeypatch.setattr("stcp_jax.cli.covid.run_detect", lambda *given: runs.append(given))
    assert covid("--by", "state", "--seed", 7, "--model", "paper")[0] == 0
    ((groups, flags),) = runs
    assert [panel.n_sites for panel in groups.values()] == [1, 2]
    assert (flags.seed, flags.model) == (7, "paper")


@pytest.mark.parametrize("flags", [["--by", "week"], ["--unreported", "skip"], ["--json"]])
def test_bad_flags(covid, flags):
    status, _, err = covid(*flags)
    assert status == 2 and flags[0] in err
