"""Runs `stcp` from whichever package is on the path, and notes how long its analysis alone took.

The rest of a command is importing, reading the file and writing the report. Nothing heavy is
imported before the command would import it, since it sets the process up for that.
"""

from importlib import import_module
from pathlib import Path
from time import perf_counter

from stcp_jax.cli import analyse, main

use_cache = analyse.use_cache


def timed(compute):
    def run(*arguments):
        import_module("stcp_jax.runtime.scopes")  # JAX, whose import would otherwise count
        began = perf_counter()
        result = compute(*arguments)
        Path("analysis_seconds").write_text(str(perf_counter() - began))
        return result

    return run


def before_the_run(choice):
    use_cache(choice)
    run = import_module("stcp_jax.api.run")
    run._compute = timed(run._compute)


analyse.use_cache = before_the_run
main()
