"""What release 0.1.0 offered. A later release adds lines to the lists here, and changes none."""

import ast
import inspect
import json
import pkgutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import stcp_jax as stcp
from stcp_jax.cli.app import app
from stcp_jax.data.options import ReadOptions
from stcp_jax.sampler.problem import Problem

HERE = Path(__file__).parent
STORED = HERE.parent / "results" / "format_1"
SHARED = "settings versions command warnings save"
ATTRIBUTES = {
    "": f"{SHARED} changepoints changes tests fit panel prior",
    "changes": "index first_index credible_set posterior kinds start end log_bf log_bf_error",
    "tests": "start end index verdict log_bf log_bf_error probability uncertain split parent "
    "candidates sensitivity chain_indices evidence",
    "tests.evidence": "log_evidence log_evidence_error posterior",
    "fit": f"{SHARED} posterior changepoints segments converged approximation latent_mean "
    "latent_sd checks panel prior",
    "fit.checks": "table",
    "panel": "notes",
}


@pytest.mark.parametrize(
    "line", (HERE / "signatures.txt").read_text().splitlines(), ids=lambda x: x.partition("(")[0]
)
def test_every_call_that_was_valid_means_the_same(line):
    name, _, rest = line.partition("(")
    old = ast.parse(f"def f({rest}: ...").body[0].args
    new = inspect.signature(pkgutil.resolve_name(f"stcp_jax.{name}"))
    positional, keywords = ([argument.arg for argument in x] for x in (old.args, old.kwonlyargs))
    defaults = dict(zip(positional[::-1], old.defaults[::-1], strict=False))
    defaults |= zip(keywords, old.kw_defaults, strict=True)

    assert list(new.bind(*positional).arguments) == positional
    new.bind(**dict.fromkeys(positional + keywords))
    for parameter, default in defaults.items():
        assert repr(new.parameters[parameter].default) == ast.unparse(default)
    if old.kwarg:
        assert old.kwarg.arg in new.parameters


@pytest.mark.parametrize(
    ("command", "flags"), json.loads((HERE / "commands.json").read_text()).items()
)
def test_every_flag_keeps_its_default(command, flags):
    parameters = typer.main.get_command(app).commands[command].params
    assert flags.items() <= {flag: p.default for p in parameters for flag in p.opts}.items()


def test_results_keep_their_attributes():
    result = stcp.load(STORED)
    for path, names in ATTRIBUTES.items():
        holder = result
        for step in filter(None, path.split(".")):
            holder = getattr(holder, step)
            holder = holder[0] if isinstance(holder, tuple) else holder
        assert set(names.split()) <= set(dir(holder)), path
    assert {"results", "failures", *SHARED.split()} <= set(
        dir(stcp.Groups(results={}, failures={}))
    )
    assert issubclass(stcp.InputError, ValueError) and issubclass(stcp.NumericalError, RuntimeError)


def test_a_block_of_the_callers_finds_what_it_was_promised():
    blocks = ["fields", "slopes", "trade", "shift_slices", "shift_cells", "latent"]
    assert [name for name in stcp.sampler.BLOCKS if name in blocks] == blocks
    state = "latent log_gaps beta gamma log_omega fields log_covariance"
    assert set(state.split()) <= set(stcp.sampler.State._fields)
    assert {"levels", "segment", "fixed", "varying", "kappa"} <= set(Problem.__dataclass_fields__)


def key_paths(value, path=()):
    if isinstance(value, dict):
        return {path}.union(*(key_paths(part, (*path, key)) for key, part in value.items()))
    return {path}.union(*(key_paths(x, path) for x in (value if isinstance(value, list) else ())))


def test_a_directory_keeps_its_files_keys_and_columns(tmp_path, kernels):
    stcp.load(STORED).save(tmp_path)
    old, new = (json.loads((x / "summary.json").read_text()) for x in (STORED, tmp_path))
    assert key_paths(old) <= key_paths(new)
    for file in STORED.iterdir():
        assert (tmp_path / file.name).exists()
        if file.suffix == ".csv":
            table = pd.read_csv(file)
            pd.testing.assert_frame_equal(pd.read_csv(tmp_path / file.name)[table.columns], table)


def test_an_archive_names_its_classes_without_their_modules(tmp_path, kernels):
    stcp.load(STORED).save(tmp_path)
    with np.load(tmp_path / "result.npz") as archive:
        tree = archive["tree"].tobytes().decode()
    assert '"Detection"' in tree and "stcp_jax" not in tree


def test_read_panel_shows_every_option_with_its_default():
    _, *shown = inspect.signature(stcp.read_panel).parameters.values()
    assert shown == list(inspect.signature(ReadOptions).parameters.values())
