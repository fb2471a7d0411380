import json

import pandas as pd
import pytest

from stcp_jax.data.covid import covid_panel
from stcp_jax.data.reading import read_panel
from tests.cli.running import stcp_command
from tests.data.covid.publications import published, weekly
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


@pytest.mark.parametrize(("name", "state"), [("ny.csv", "NY"), ("us.csv.gz", "all")])
def test_saved_weekly_counts_give_the_publishers_panel(capsys, tmp_path, name, state):
    flags = ["--state", state, "--start", "2020-03-02", "--save-weekly", tmp_path / name]
    for kind, table in published().items():
        table.to_csv(tmp_path / kind, index=False)
        flags += [f"--{kind}", tmp_path / kind]
    assert stcp_command(capsys, "covid", *flags)[0] == 0
    saved = pd.read_csv(tmp_path / name)  # which goes by the name
    assert saved["week_start"].min() == "2020-01-20" and saved["new_cases"].min() == -3
    options = {"states": [state], "start": "2020-03-02"}
    assert_same(
        covid_panel(weekly=tmp_path / name, **options), covid_panel(**published(), **options)
    )
    assert stcp_command(capsys, "covid", *flags)[0] == 2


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
