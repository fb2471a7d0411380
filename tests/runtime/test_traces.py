from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stcp_jax.runtime import traces
from stcp_jax.runtime.traces import kept_jit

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
    """Only the traces go there: JAX opens its own cache once in a process."""
    monkeypatch.setattr(traces, "_folder", lambda: tmp_path)
    traced.clear()
    with jax.enable_x64():
        yield tmp_path


def check(matrix=MATRIX, scale=2.0, rtol=1e-12):
    """As a new process would, with nothing in memory."""
    found = kept_jit(factorise)(Pair(matrix, scale))
    np.testing.assert_allclose(found.first, np.linalg.cholesky(scale * matrix), rtol)
    assert found.second == {"sum": matrix.sum()}


def test_a_kept_trace_serves_other_values_without_tracing():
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
    monkeypatch.setattr(traces, "_installation", lambda: "another")
    check()
    assert len(traced) == 5


@pytest.mark.parametrize("length", [0, 40, -1])
def test_a_damaged_trace_is_replaced(folder, length):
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
