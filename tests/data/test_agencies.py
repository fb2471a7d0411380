"""Made-up files in the forms that agencies publish. `cases.json` has what each should read as."""

import json
from pathlib import Path

import pytest

from stcp_jax.data.reading import read_groups
from tests.cli.running import stcp_command

FOLDER = Path(__file__).parent / "agencies"
CASES = json.loads((FOLDER / "cases.json").read_text())
REFUSED = {"flu_season.csv --time WEEK", "nocoords.csv --boundaries counties.shp"}


def command(case):
    return " ".join([case["file"], *case["args"]])


@pytest.mark.parametrize("case", CASES, ids=lambda case: command(case)[:40])
def test_a_published_form(case, capsys, monkeypatch):
    monkeypatch.chdir(FOLDER)
    status, out, err = stcp_command(capsys, "check", case["file"], *case["args"], "--json")
    if command(case) in REFUSED:
        assert (status, err.count("\n")) == (2, 1) and case["or_names"] in err
    else:
        assert status == 0, err
        assert {key: json.loads(out)[key] for key in case["reads"]} == case["reads"]


def test_a_county_is_looked_up_in_its_own_state():
    sites = FOLDER / "places_by_name.csv"
    groups = read_groups(FOLDER / "same_names.csv", "state", site="county", sites=sites)
    assert {state: panel.levels.shape for state, panel in groups.items()} == {
        "Alabama": (26, 2),
        "Georgia": (26, 2),
    }
    assert groups["Alabama"].coordinates[1].tolist() == [30.66, -87.75]
    assert groups["Georgia"].coordinates[0].tolist() == [31.3, -82.88]
