import json
import re
import sys
from dataclasses import replace

import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.storage.tables import panel_table
from tests.api import fakes
from tests.cli.running import stcp_command
from tests.results.examples import assert_same, example_panel, peaked_evidence

ODD = "[red]:smile:[/x]"


@pytest.fixture
def file(tmp_path, monkeypatch):
    fakes.quicken(monkeypatch.setattr)
    fakes.install(monkeypatch.setattr)
    table = panel_table(example_panel(3, missing=0)).replace({"site1": ODD})
    table.to_csv(path := tmp_path / "panel.csv", index=False)
    return path


def has_row(text, *cells):
    return re.search(" +".join(re.escape(str(cell)) for cell in cells), text)


def test_detect_prints_tests_and_estimates_and_saves_what_the_library_gives(file, capsys):
    out = file.parent / "result"
    flags = ["--covariate", "x1", "--varying", "z1", "--seed", 2, "--kappa", 9, "--draws", 25]
    status, shown, said = stcp_command(capsys, "detect", file, "--out", out, *flags)
    assert status == 0
    assert has_row(shown, "1-60", "change", 20, "2020-05-18")
    assert has_row(shown, "1-20", "too_short")
    assert has_row(shown, 45, "2020-11-09", "2020-11-16", "43-47")
    assert has_row(shown, "beta[x1]", "2 (21-45)") and "Found 2 changepoints." in shown
    assert "Testing time points 1-60" in said and "Warning: Sampling stopped" in said
    assert "Testing" not in shown and "Warning" not in shown
    saved = stcp.load(out)
    assert saved.command.startswith("stcp detect ") and saved.command.endswith("--draws 25")
    panel = stcp.read_panel(file, covariates=["x1"], varying=["z1"])
    assert_same(replace(saved, command=None), stcp.detect(panel, seed=2, kappa=9.0, draws=25))
    assert stcp_command(capsys, "detect", file, "--out", out, *flags)[:2] == (2, "")


@pytest.fixture
def terminal(capsys, monkeypatch):
    """Runs a command with both streams on one terminal, and gives what that shows."""

    def run(*arguments):
        with monkeypatch.context() as patch:
            patch.setenv("COLUMNS", "100")
            patch.setattr(sys.stdout, "isatty", lambda: True)
            patch.setattr(sys, "stderr", sys.stdout)
            return stcp_command(capsys, *arguments, "--quiet")[1]

    return run


def test_a_terminal_gets_the_answer_then_the_cautions_then_the_place(file, terminal):
    shown = terminal("detect", file, "--draws", 25, "--out", file.parent / "result")
    starts = [line.split()[0] for line in shown.splitlines() if not line.startswith(" ")]
    assert starts[:5] == ["Found", "Change", "Change", "Warning:", "Saved"]
    assert "did not fully settle" in shown and "R-hat" not in shown and "Tests" not in shown
    verbose = terminal("detect", file, "--draws", 25, "--verbose")
    assert verbose.index("Found") < verbose.index("Sampling stopped") < verbose.index("Tests")
    assert "Estimates" in terminal("fit", file, "--draws", 25)
    assert f"{ODD}: up after 2020-05-18 (decisive)" in terminal("detect", file, "--by", "site")


def test_piped_tables_follow_the_answer_and_give_odds(file, capsys):
    _, shown, _ = stcp_command(capsys, "detect", file, "--no-fit", "--threshold", 1e6)
    assert shown.startswith("Found 1 changepoint and 1 further change.")
    assert has_row(shown, 45, "2020-11-09", "decisive") and "P(change)" not in shown
    assert re.search(r"21-45 +none .* 1:20\b", shown)


def test_candidates_kinds_priors_and_chains_are_shown(file, capsys, monkeypatch):
    evidence = peaked_evidence(
        60,
        {25: 3, 40: 2},
        kind_log_bf={"level": np.log(3), "everything": 0.0},
        sensitivity=((6.4, peaked_evidence(60, {25: 9})),),
        chain_estimates=(25, 40, 60),
    )
    fakes.install(monkeypatch.setattr, weigh=lambda *arguments: evidence)
    flags = ["--no-fit", "--quiet", "--kinds", "level,everything", "--n-changepoints", 1]
    _, shown, said = stcp_command(capsys, "detect", file, *flags)
    assert has_row(shown, "1-60", 40, "2020-10-05") and has_row(shown, 25, "0.750", "0.250")
    assert has_row(shown, "1-60", 6.4, "change", 25)
    assert has_row(shown, "1-60", 2, 40) and has_row(shown, "1-60", 3, 60, "no change")
    assert "Estimates" not in shown and "Testing" not in said


def test_fit_takes_changepoints(file, capsys):
    out = file.parent / "result"
    flags = ["--changepoints", "20, 45", "--chains", 2, "--model", "paper", "--out", out]
    assert stcp_command(capsys, "fit", file, *flags)[0] == 0
    summary = json.loads((out / "summary.json").read_text())
    assert [change["index"] for change in summary["changepoints"]] == [20, 45]
    assert (summary["tests"], summary["sampling"]["chains"]) == ([], 2)
    assert summary["prior"]["first_segment_field"] is False


def test_by_gives_a_table_of_groups_whose_names_stay_text(file, capsys):
    _, shown, said = stcp_command(capsys, "detect", file, "--by", "site", "--no-fit")
    assert has_row(shown, ODD, "finished", "20 (2020-05-18), 45 (2020-11-09)", "change")
    assert ODD in said


def test_control_characters_never_reach_the_terminal(capsys, monkeypatch, file):
    name = "a\x1b[2J\x07"
    panels = {name: example_panel(1), name + "b": stcp.InputError(name)}
    monkeypatch.setattr("stcp_jax.cli.data_options.DataFlags.read", lambda data: panels)
    _, shown, said = stcp_command(capsys, "fit", file, "--draws", 25)
    for text in (shown, said):
        assert "a\\x1b[2J\\x07" in text and not {"\x1b", "\x07"} & set(text)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("detect --level grade", "grade"),
        ("detect --kappa big", "--kappa takes a number"),
        ("detect --kappa nan", "kappa"),
        ("detect --method fast", "Unknown method"),
        ("fit --changepoints 2030-05-18", "takes a time from"),
        ("fit --changepoints 2019-05-18", "no time point before"),
        ("fit --changepoints 20,2020-05-25", "given twice"),
    ],
)
def test_bad_input_is_one_line_and_status_2(file, capsys, arguments, message):
    status, shown, said = stcp_command(capsys, *arguments.split(), file)
    assert (status, shown, said.count("\n")) == (2, "", 1) and message in said


def test_a_numerical_failure_is_one_line_and_status_1(file, capsys, monkeypatch):
    broken = replace(peaked_evidence(60, {}), log_bf=np.nan)
    fakes.install(monkeypatch.setattr, weigh=lambda *arguments: broken)
    status, shown, said = stcp_command(capsys, "detect", file, "--quiet")
    assert (status, shown, said.count("\n")) == (1, "", 1)
