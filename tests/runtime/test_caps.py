import errno
import os
import sys

import pytest

import stcp_jax as stcp
from stcp_jax.runtime import caps
from tests.cli.running import stcp_command
from tests.data.tables import refused


@pytest.mark.parametrize(("flag", "cap"), [("-v", 1.5e9), ("-d", 0.5e9)])
def test_a_run_that_a_cap_would_end_is_refused(panel, kernels, monkeypatch, flag, cap):
    monkeypatch.setattr(caps, "_caps", lambda: {flag: cap})
    with refused(f"ulimit {flag}", f"{cap / 1e9:.2f} GB"):
        stcp.detect(panel)
    monkeypatch.setattr(caps, "_caps", lambda: {flag: cap + 1e9})
    assert stcp.detect(panel, final_fit=False).tests


def failing(monkeypatch, error):
    def run(arguments):
        raise error

    monkeypatch.setattr("stcp_jax.cli.app.run", run)


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
        RuntimeError("can't start new thread"),
        RuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 8000000 bytes."),
        ImportError("_compute.so: failed to map segment from shared object"),
    ],
)
@pytest.mark.parametrize("capped", [{}, {"-v": 3e9}])
def test_too_little_memory_is_one_line(error, capped, capsys, monkeypatch):
    failing(monkeypatch, error)
    monkeypatch.setattr(caps, "_caps", lambda: capped)
    status, _, said = stcp_command(capsys, "detect")
    assert status == 1 and said.startswith("Error: out of memory") and said.count("\n") == 1
    assert ("3.00 GB (ulimit -v)" in said) == bool(capped)


def test_no_other_error_passes_for_it(capsys, monkeypatch):
    failing(monkeypatch, KeyError("a bug"))
    with pytest.raises(KeyError):
        stcp_command(capsys, "detect")


@pytest.mark.parametrize("words", ["RESOURCE_EXHAUSTED: Out of memory", "CUDA_ERROR_OUT_OF_MEMORY"])
def test_a_full_card_is_one_line_that_names_the_way_out(words, capsys, monkeypatch):
    failing(monkeypatch, RuntimeError(words))
    monkeypatch.setattr(caps, "_has_accelerator", lambda: True)
    status, _, said = stcp_command(capsys, "detect")
    assert status == 1 and "STCP_DEVICE=cpu" in said and said.count("\n") == 1


@pytest.mark.parametrize(("given", "used"), [(None, "false"), ("true", "true")])
def test_the_command_takes_a_card_bit_by_bit_unless_told(given, used, capsys, monkeypatch):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    monkeypatch.setenv(name, given) if given else monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("stcp_jax.cli.app.run", lambda _: sys.exit(os.environ[name]))
    assert stcp_command(capsys, "detect")[0] == used
