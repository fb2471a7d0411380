"""`stcp find`."""

from dataclasses import dataclass, replace
from typing import Annotated

import typer

from stcp_jax.cli import terminal
from stcp_jax.cli.analyse import run_and_show
from stcp_jax.cli.data_options import FILE_HELP, DataFlags
from stcp_jax.cli.flag_groups import expand_flags
from stcp_jax.cli.run_options import RunFlags
from stcp_jax.errors import InputError


@dataclass(frozen=True, kw_only=True)
class _DataOrNone(DataFlags):
    file: Annotated[str, typer.Argument(metavar="FILE", help=FILE_HELP, show_default=False)] = ""


@expand_flags
def find(
    data: _DataOrNone,
    flags: RunFlags,
    example: Annotated[
        bool,
        typer.Option("--example", help="Use a simulated panel. DIR is stcp-example by default."),
    ] = False,
) -> None:
    """Find what changed, when, where and how much, beside spikes, seasons and a trend."""
    from stcp_jax.api.settings import FindSettings

    settings = FindSettings(seed=flags.seed)
    if not example:
        if not data.file:
            raise InputError("stcp find needs a FILE. To see it work without one, add --example.")
        run_and_show(data.read(), settings, flags)
        return
    if data != _DataOrNone():
        raise InputError("--example makes its own panel, so it takes no FILE and no data flags.")
    from stcp_jax.model.example import PLANTED, example_panel

    if flags.out is None:
        flags = replace(flags, out="stcp-example", overwrite=_holds_example("stcp-example"))
    run_and_show(example_panel(), settings, flags)
    terminal.say(PLANTED)


def _holds_example(directory: str) -> bool:
    """Whether nothing of the user's would be lost by writing there."""
    from stcp_jax.storage.layout import load

    try:
        return "--example" in (load(directory).command or "").split()
    except InputError:
        return False
