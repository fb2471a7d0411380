"""The `stcp` command: flags to calls, and nothing else."""

import sys
from collections.abc import Sequence

from stcp_jax.runtime.caps import exhaustion, share_the_card


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with 0, with 2 for bad input, or with 1 for a failed run."""
    share_the_card()
    try:
        from stcp_jax.cli.app import run

        run(list(sys.argv[1:] if arguments is None else arguments))
    except Exception as error:  # also of an import, which maps a library into memory
        if (explanation := exhaustion(error)) is None:
            raise
        print(f"Error: {explanation}", file=sys.stderr)
        sys.exit(1)
