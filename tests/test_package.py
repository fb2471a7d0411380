import inspect
import re
import subprocess
import sys
from dataclasses import is_dataclass
from typing import Any

import pytest

import stcp_jax as stcp
from stcp_jax.data import covid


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


def public_callables():
    for module in (stcp, stcp.plot, stcp.sampler, stcp.reference, covid):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isfunction(item) or is_dataclass(item):
                yield item
    yield from (stcp.Fit.predict, stcp.Fit.save, stcp.Panel.from_frame)


@pytest.mark.parametrize("item", [*public_callables()], ids=lambda item: item.__qualname__)
def test_a_public_name_documents_its_parameters_and_its_result(item):
    signature = inspect.signature(item)
    holders = [*getattr(item, "__mro__", [item])]
    if item.__name__ in stcp.plot.__all__:
        holders.append(stcp.plot)
    assert not item.__doc__.startswith(f"{item.__name__}(")  # as a dataclass writes its own
    words = set(re.findall(r"\w+", " ".join(holder.__doc__ for holder in holders), re.ASCII))
    assert set(signature.parameters) - {"self"} - words == set()
    assert signature.return_annotation not in (Any, signature.empty)
