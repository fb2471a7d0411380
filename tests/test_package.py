import subprocess
import sys

import pytest

import stcp_jax as stcp


def test_every_public_name_resolves():
    assert all(getattr(stcp, name).__name__ == name for name in stcp.__all__)
    assert stcp.plot.__name__ == "stcp_jax.plot" and callable(stcp.sampler.gibbs)
    with pytest.raises(AttributeError):
        stcp.nothing  # noqa: B018


def test_nothing_before_sampling_imports_jax(tmp_path):
    script = """
import sys

import stcp_jax as stcp
from stcp_jax.cli import main

def status(line):
    try:
        main(line.split())
    except SystemExit as stop:
        return stop.code

assert status("--help") == status("detect --help") == 0
assert "pandas" not in sys.modules
assert status("simulate --out panel.csv") == status("check panel.csv") == 0
assert status("detect panel.csv --level none --cache off") == 2
assert status("detect panel.csv --out panel.csv --cache cache") == 2
assert status("fit panel.csv --changepoints 999 --cache off") == 2
stcp.load(sys.argv[1]).fit.posterior
assert "jax" not in sys.modules
"""
    fixture = __file__.replace("test_package.py", "results/format_1")
    done = subprocess.run(
        [sys.executable, "-c", script, fixture], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
