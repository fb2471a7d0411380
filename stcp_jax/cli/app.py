"""The table of commands, and what becomes of their errors."""

import shlex
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from stcp_jax.cli import (
    analyse,
    check,
    compare,
    covid,
    devices,
    effect,
    find,
    predict,
    report,
    simulate,
    terminal,
    watch,
)
from stcp_jax.cli.flag_groups import Command
from stcp_jax.errors import InputError, NumericalError
from stcp_jax.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_COMMANDS: dict[str, tuple[Callable, ...]] = {
    "Everyday": (find.find, effect.effect, watch.watch, check.check, report.report),
    "The paper's model": (
        analyse.detect,
        analyse.fit,
        predict.predict,
        compare.compare,
        covid.covid,
        simulate.demo,
    ),
    "Tools": (simulate.simulate, devices.devices),
}
for heading, commands in _COMMANDS.items():
    for command in commands:
        app.command(cls=Command, rich_help_panel=heading)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"stcp-jax {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Find changepoints in ordered levels seen at many places over time."""


def run(arguments: list[str]) -> None:
    with terminal.messages(shlex.join(["stcp", *arguments])):
        try:
            app(arguments, prog_name="stcp")
        except (InputError, NumericalError) as error:
            terminal.tell(f"Error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)
