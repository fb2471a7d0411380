"""`stcp watch`."""

from dataclasses import dataclass
from typing import Annotated

import typer

from stcp_jax.api import defaults
from stcp_jax.cli import terminal
from stcp_jax.cli.analyse import use_cache
from stcp_jax.cli.data_options import DataFlags
from stcp_jax.cli.flag_groups import expand_flags, flags_under
from stcp_jax.errors import InputError
from stcp_jax.text import printable

_watch = flags_under("Watch")


@dataclass(frozen=True, kw_only=True)
class WatchFlags:
    out: Annotated[str, _watch("Holds the watch from call to call, and its report.", "DIR")]
    from_: Annotated[
        str | None,
        _watch("Replay from this time. By default the first file is history.", "TIME", "--from"),
    ] = None
    patience: Annotated[
        float | None,
        _watch(
            "The least mean number of time points between false alarms; "
            f"{defaults.PATIENCE:.0f} by default.",
            "N",
        ),
    ] = None
    overwrite: Annotated[bool, _watch("Discard what is in DIR.", None, "--overwrite")] = False
    seed: Annotated[int | None, _watch("The same seed gives the same result.", "N")] = None
    quiet: Annotated[bool, _watch("Show no progress.", None, "--quiet")] = False
    cache: Annotated[str | None, _watch("Where compiled kernels are kept.", "DIR|off")] = None


@expand_flags
def watch(data: DataFlags, flags: WatchFlags) -> None:
    """Take in a growing file's new time points, and say whether something has just changed."""
    from stcp_jax.api.settings import WatchSettings
    from stcp_jax.api.watching import run_watch
    from stcp_jax.report.prose.watching import status

    if data.by is not None:
        raise InputError("stcp watch does not take --by. Give each group its own file and --out.")
    settings = WatchSettings(from_=flags.from_, patience=flags.patience, seed=flags.seed)
    panel = data.read(may_have_one_level=True)
    use_cache(flags.cache)
    try:
        run_watch(
            panel,
            settings,
            out=flags.out,
            overwrite=flags.overwrite,
            progress=not flags.quiet,
            command=terminal.command_line.get(),
            announce=lambda result: print(printable(status(result)), flush=True),
        )
    except KeyboardInterrupt:
        terminal.tell("Stopped. Run the same command again to resume.")
        raise typer.Exit(130) from None
