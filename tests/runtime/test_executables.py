import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stcp_jax.runtime import executables
from stcp_jax.runtime.executables import kept_jit

MATRIX = np.array([[4.0, 1.0], [1.0, 3.0]])
traced = []


class Pair(NamedTuple):
    first: object
    second: object


def factorise(pair):
    traced.append(pair.first.shape)
    return Pair(jnp.linalg.cholesky(pair.first * pair.second), {"sum": pair.first.sum()})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Only the executables go there: JAX opens its own cache once in a process."""
    monkeypatch.setattr(executables, "_folder", lambda: tmp_path)
    traced.clear()
    with jax.enable_x64():
        yield tmp_path


def check(matrix=MATRIX, scale=2.0, rtol=1e-12):
    """As a new process would, with nothing in memory."""
    found = kept_jit(factorise)(Pair(matrix, scale))
    np.testing.assert_allclose(found.first, np.linalg.cholesky(scale * matrix), rtol)
    assert found.second == {"sum": matrix.sum()}


def test_a_kept_executable_serves_other_values_without_tracing():
    check()
    check(MATRIX + 1, 5.0)
    assert len(traced) == 1


def test_another_shape_precision_or_source_is_traced_anew(monkeypatch):
    check()
    check(np.eye(3))
    with jax.enable_x64(False):
        check(rtol=1e-6)
    with jax.default_matmul_precision("highest"):
        check()
    monkeypatch.setattr(executables, "_installation", lambda: "another")
    check()
    assert len(traced) == 5


@pytest.mark.parametrize("length", [0, 40, -1])
def test_a_damaged_executable_is_replaced(folder, length):
    check()
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:length])
    check()
    check()
    assert len(traced) == 2


def test_a_folder_that_cannot_be_written_only_costs_time(folder):
    folder.rmdir()
    check()
    check()
    assert len(traced) == 2


def test_later_processes_run_an_executable_that_replaced_a_lost_one(tmp_path):
    """JAX's own cache is in use here, and no factorisation is lowered before the kernel runs."""
    script = (
        "import sys, stcp_jax; stcp_jax.enable_compilation_cache(sys.argv[1])\n"
        "from tests.runtime.test_executables import check, traced\n"
        "check(rtol=1e-6); print(len(traced))"
    )

    def times_traced():
        command, root = [sys.executable, "-c", script, tmp_path], Path(__file__).parents[2]
        return int(subprocess.run(command, cwd=root, capture_output=True, check=True).stdout)

    assert times_traced() == 1
    (entry,) = tmp_path.glob("*factorise*")
    entry.unlink()
    assert [times_traced(), times_traced()] == [1, 0]
