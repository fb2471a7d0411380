import numpy as np
import pytest

import stcp_jax as stcp
from tests.api import fakes
from tests.cli.running import stcp_command


def test_the_file_reads_back_as_the_panel_that_was_drawn(tmp_path, capsys):
    path = tmp_path / "panel.csv"
    flags = "--sites 5 --times 30 --changepoints 10 --slopes 0.5 --field-sds 0,2 --missing 0.1"
    assert stcp_command(capsys, "simulate", *flags.split(), "--out", path)[0] == 0
    segments = [stcp.Segment(10, -0.5, [0.5]), stcp.Segment(20, 3.5, [0.5], field=stcp.Field(2))]
    drawn = stcp.simulate(segments, n_sites=5, missing=0.1)
    read = stcp.read_panel(path, covariates=["x1"])
    np.testing.assert_array_equal(read.levels, drawn.levels)
    np.testing.assert_allclose(read.coordinates, drawn.coordinates, atol=1e-6)
    np.testing.assert_allclose(read.covariates.raw, drawn.covariates.raw, atol=1e-5)
    assert stcp_command(capsys, "simulate", *flags.split())[1] == path.read_text()
    status, _, said = stcp_command(capsys, "simulate", "--out", path)
    assert status == 2 and "--overwrite" in said


@pytest.mark.parametrize(
    "flags", ["--changepoints 80", "--intercepts 1,2", "--slopes inf", "--field-sds -1"]
)
def test_a_bad_design_is_refused(capsys, flags):
    status, shown, said = stcp_command(capsys, "simulate", *flags.split())
    assert (status, shown) == (2, "") and flags.split()[0] in said


def test_the_demo_says_when_it_does_not_find_what_it_planted(tmp_path, capsys, monkeypatch):
    fakes.quicken(monkeypatch.setattr)
    fakes.install(monkeypatch.setattr)
    status, shown, _ = stcp_command(capsys, "demo", "--out", tmp_path)
    assert status == 1 and "Found: 20 and 45. They do not match" in shown
