"""Runs `stcp` from whichever package is on the path, and notes how long its analysis alone took.

The rest of a command is importing, reading the file and writing the report.
"""

import sys
from pathlib import Path
from time import perf_counter

import stcp_jax.runtime.scopes  # noqa: F401 (JAX, whose import would otherwise count)
from stcp_jax.api import run
from stcp_jax.cli import main

compute = run._compute


def timed(*arguments: object) -> object:
    began = perf_counter()
    result = compute(*arguments)
    Path("analysis_seconds").write_text(str(perf_counter() - began))
    return result


run._compute = timed
main(sys.argv[1:])
