import json
import subprocess
import sys
from dataclasses import fields

import pytest

from stcp_jax.cli.data_options import DataFlags
from stcp_jax.data.options import ReadOptions
from tests.cli.running import stcp_command
from tests.data.tables import clean_frame, clean_text


@pytest.fixture
def file(tmp_path):
    (tmp_path / "data.csv").write_text(clean_text().replace("NA", "[b]\x1b[31m"), "utf-8")
    return tmp_path / "data.csv"


def test_every_option_is_a_flag_with_the_same_default():
    flags = {field.name: field.default or None for field in fields(DataFlags)}
    del flags["file"], flags["by"]
    assert flags == {field.name: field.default or None for field in fields(ReadOptions)}


def test_what_was_understood(capsys, file):
    status, out, err = stcp_command(capsys, "check", file, "--covariate", "x", "--seed", 3)
    assert (status, err) == (0, "")
    for text in ("2021-01-04 to 2021-01-25", "1 week", "0 cells (0.0%)", "[b]", "2e+04", "GB"):
        assert text in out
    assert "\x1b" not in out


def test_json(capsys, file):
    flags = ["--value", "x", "--cuts", "2,7", "--missing", "-3,20000", "--trend", "--json"]
    status, out, _ = stcp_command(capsys, "check", file, *flags)
    facts = json.loads(out)
    assert (status, facts["level_counts"], facts["missing"]) == (0, [2, 5, 3], 2)
    assert facts["covariates"] == [
        {"name": "(trend)", "slope": "fixed", "lowest": 0, "mean": 1.5, "highest": 3}
    ]
    assert facts["expected_seconds"] > 0 and facts["expected_bytes"] > 0


def test_groups(capsys, file):
    clean_frame().assign(level=[1, 1, 2, 2, 1, 1] * 2).to_csv(file)
    status, out, _ = stcp_command(capsys, "check", file, "--by", "site")
    assert status == 0 and "single level" in out
    facts = json.loads(stcp_command(capsys, "check", file, "--by", "site", "--json")[1])
    assert (list(facts["groups"]), list(facts["failures"])) == (["007", "Zürich"], ["NA"])
    status, _, err = stcp_command(capsys, "check", file, "--by", "time")
    assert status == 2 and "No group can be used" in err


def test_an_error_is_one_line(capsys, file):
    status, out, err = stcp_command(capsys, "check", file, "--level", "x")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "row 2" in err and "--cuts" in err


def test_standard_input_without_jax():
    script = (
        "import sys; from stcp_jax.cli import main\n"
        "try: main(['check', '-', '--json'])\n"
        "except SystemExit as stop: sys.exit(stop.code or 'jax' in sys.modules)"
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, input=clean_text().encode(), capture_output=True, check=True)
    assert json.loads(done.stdout)["level_counts"] == [4, 4, 4]


@pytest.mark.parametrize(
    ("arguments", "shape"),
    [
        (
            "CovidFaelle_Timeline_GKZ.csv|--site|GKZ|--value|SiebenTageInzidenzFaelle"
            "|--cuts|10,50,100|--sites|austria_districts.csv",
            [94, 63, 4, 0],
        ),
        (
            "StateDatabySeason63_49,48,62.csv|--site|STATENAME|--time|WEEKEND"
            "|--level|ACTIVITY LEVEL|--missing|Level 0|--sites|us_states.csv",
            [55, 198, 13, 473],
        ),
    ],
    ids=["Austria", "influenza"],
)
def test_real_files_as_published(capsys, monkeypatch, shared_data, arguments, shape):
    monkeypatch.chdir(shared_data / "other")
    status, out, _ = stcp_command(capsys, "check", *arguments.split("|"), "--json")
    assert status == 0
    assert [json.loads(out)[key] for key in ("sites", "times", "levels", "missing")] == shape


def test_a_repeated_flag_adds_to_the_first_or_is_refused(capsys, file):
    for command, flag in (("check", "--site"), ("detect", "--seed"), ("watch", "--out")):
        status, _, err = stcp_command(capsys, command, file, flag, 1, f"{flag}=2")
        assert (status, err.count("\n")) == (2, 1) and f"{flag} is given more than once" in err
    flags = ["--by", "lat", "--by", "lon", "--where", "site!=007", "--where", "site!=Zürich"]
    status, out, _ = stcp_command(capsys, "check", file, *flags, "--seed", 1, "--seed", 1, "--json")
    assert status == 0 and list(json.loads(out)["groups"]) == ["43.25, -74.0625"]


def test_sites_with_no_places_are_shown_as_such(capsys, file):
    _, out, err = stcp_command(capsys, "check", file, "--no-coordinates", "--start", "2021-01-11")
    assert "equally far apart" in out and "3: 2021-01-11 to" in out and not err
