import io

import numpy as np
import pandas as pd
import pytest

from stcp_jax.posterior import prediction
from stcp_jax.storage import directory
from tests.cli.running import stcp_command
from tests.report.examples import awkward_panel
from tests.results.examples import example_detection, example_groups


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Saves a result without its page, and has its last draws stand in for the sampler."""
    monkeypatch.setattr(directory, "try_report", lambda *arguments: None)
    monkeypatch.setattr(
        prediction,
        "fresh_draws",
        lambda fit, *_: [{n: v[chain] for n, v in fit.last_values.items()} for chain in range(3)],
    )

    def save(result):
        result.save(tmp_path / "result")
        return tmp_path / "result"

    return save


def test_standard_output_is_the_table_of_the_library(saved, capsys):
    result = example_detection()
    status, out, _ = stcp_command(capsys, "predict", saved(result))
    printed = pd.read_csv(io.StringIO(out))
    assert status == 0 and len(printed) == (result.panel.levels == 0).sum()
    np.testing.assert_allclose(printed["p_2"], result.fit.predict()["p_2"], atol=1e-5)


def test_a_file_of_cells_is_read_like_any_table(saved, capsys, tmp_path):
    cells, out = tmp_path / "cells.csv", tmp_path / "new" / "predicted.csv"
    cells.write_text("Ort;Tag;lat;lon;x1;z1\n=1+1;01.03.2021;43,2;-76,1;0,5;-1,5\n")
    command = ["predict", saved(example_detection()), "--cells", cells, "--out", out]
    command += ["--site", "Ort", "--time", "Tag", "--date-format", "day-first"]
    assert stcp_command(capsys, *command)[0] == 0
    assert out.read_text().splitlines()[1].startswith("'=1+1,2021-03-01,")
    status, _, err = stcp_command(capsys, *command)
    assert status == 2 and "--overwrite" in err
    assert stcp_command(capsys, *command, "--overwrite")[0] == 0


def test_control_characters_do_not_reach_the_terminal(saved, capsys):
    folder = saved(example_detection(awkward_panel()))
    out = stcp_command(capsys, "predict", folder, "--ahead", 1, "--carry-forward")[1]
    assert r"bell\x07" in out and "\a" not in out


@pytest.mark.parametrize(
    ("result", "flags", "message"),
    [
        (example_groups, [], "Name a folder in"),
        (lambda: example_detection(fit=None), [], "no fitted model"),
        (example_detection, ["--ahead", 2], "--carry-forward"),
        (example_detection, ["--out", "."], "is a directory"),
    ],
)
def test_what_cannot_be_predicted_is_one_line(saved, capsys, result, flags, message):
    status, out, err = stcp_command(capsys, "predict", saved(result()), *flags)
    assert (status, out) == (2, "")
    assert message in err and err.count("\n") == 1
