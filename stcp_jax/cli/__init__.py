"""The `stcp` command: flags to calls, and nothing else."""

import atexit
import gc
import sys
from collections.abc import Sequence

from stcp_jax.runtime.caps import exhaustion, share_the_card


def _collect_rarely() -> None:
    """Importing JAX makes many objects that last, and searching them for garbage, again and again
    and then at exit, would slow a short run. Only for a process that is ours."""
    gc.set_threshold(50_000, 20, 50)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with 0, with 2 for bad input, or with 1 for a failed run."""
    share_the_card()
    if arguments is None:
        _collect_rarely()
    try:
        from stcp_jax.cli.app import run

        run(list(sys.argv[1:] if arguments is None else arguments))
    except Exception as error:  # also of an import, which maps a library into memory
        if (explanation := exhaustion(error)) is None:
            raise
        print(f"Error: {explanation}", file=sys.stderr)
        sys.exit(1)
