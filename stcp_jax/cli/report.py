"""`stcp report`."""

from typing import Annotated

import typer

from stcp_jax.cli import terminal

ResultDirectory = Annotated[
    str, typer.Argument(metavar="DIR", help="The --out directory of detect, fit or watch.")
]


def report(directory: ResultDirectory) -> None:
    """Write report.html again from a saved result."""
    from stcp_jax.storage.directory import write_report
    from stcp_jax.storage.layout import load

    terminal.say(f"Wrote {write_report(load(directory), directory)}")
