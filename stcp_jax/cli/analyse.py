"""`stcp detect` and `stcp fit`."""

import os
import re
from contextlib import nullcontext
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stcp_jax.cli import terminal
from stcp_jax.cli.data_options import DataFlags, split_list
from stcp_jax.cli.flag_groups import expand_flags
from stcp_jax.cli.run_options import DetectFlags, FitFlags, RunFlags
from stcp_jax.errors import InputError, command_line

if TYPE_CHECKING:
    from stcp_jax.api.grouped import Panels
    from stcp_jax.api.settings import RunSettings, Settings
    from stcp_jax.data.panel import Panel


def numbers(flag: str, text: str | None, kind: type = float) -> list[Any]:
    """The numbers in a flag's value a,b,c."""
    try:
        return [kind(item) for item in split_list(text)]
    except ValueError:
        sort = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag} takes {sort} with commas between, not {text!r}.") from None


def _arguments(flags: FitFlags) -> dict[str, Any]:
    try:
        kappa = flags.kappa if flags.kappa in (None, "dimension") else float(flags.kappa or "")
    except ValueError:
        raise InputError(f"--kappa takes a number or dimension, not {flags.kappa!r}.") from None
    return asdict(flags) | {"kappa": kappa, "exact": flags.exact or None}


def _detect_settings(flags: DetectFlags) -> "Settings":
    from stcp_jax.api.settings import DetectSettings

    kinds = None if flags.kinds is None else split_list(flags.kinds)
    return DetectSettings.pick(_arguments(flags) | {"kinds": kinds, "final_fit": not flags.no_fit})


def use_cache(choice: str | None) -> None:
    """Keep compiled kernels where `--cache` says."""
    from stcp_jax.runtime.cache import configure_jax, enable_compilation_cache

    choice = choice or os.environ.get("STCP_CACHE")
    if choice == "off":
        configure_jax(jax_enable_compilation_cache=False)
    else:
        enable_compilation_cache(choice)


def run_and_show(
    data: "Panel | Panels", settings: "RunSettings", flags: RunFlags, terse: bool = False
) -> Any:
    from stcp_jax.api.run import run
    from stcp_jax.cli.display import show
    from stcp_jax.runtime.executors import dask_executor

    use_cache(flags.cache)
    try:
        with (
            # What reading found is worth knowing before a long run. The rest follows the answer.
            terminal.held_warnings(but=getattr(data, "notes", ())) as warnings,
            dask_executor(flags.scheduler) if flags.scheduler else nullcontext() as executor,
        ):
            result = run(
                data,
                settings,
                out=flags.out,
                overwrite=flags.overwrite,
                executor=executor,
                progress=not flags.quiet,
                command=command_line.get(),
            )
    except KeyboardInterrupt:
        terminal.tell("Stopped. Run the same command again to resume." if flags.out else "Stopped.")
        raise typer.Exit(130) from None
    show(result, warnings, out=flags.out, verbose=flags.verbose, terse=terse)
    return result


def run_detect(data: "Panel | Panels", flags: DetectFlags, *, terse: bool = False) -> Any:
    """Search `data` as `stcp detect` does, show the result and return it."""
    return run_and_show(data, _detect_settings(flags), flags, terse)


@expand_flags
def detect(data: DataFlags, flags: DetectFlags) -> None:
    """Find the changes, weigh the evidence for each, and fit the model."""
    settings = _detect_settings(flags)
    run_and_show(data.read(), settings, flags)


@expand_flags
def fit(
    data: DataFlags,
    flags: FitFlags,
    changepoints: Annotated[
        str | None,
        typer.Option(
            metavar="36,2021-03-01",
            help="For each change, the number of time points before it, or its first date.",
        ),
    ] = None,
) -> None:
    """Fit the model at changepoints that you give."""
    from stcp_jax.api.settings import FitSettings

    given = [int(x) if re.fullmatch(r"[-+]?\d+", x) else x for x in split_list(changepoints)]
    settings = FitSettings.pick(_arguments(flags) | {"changepoints": given})
    run_and_show(data.read(), settings, flags)
