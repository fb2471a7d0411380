"""`stcp effect`."""

from dataclasses import dataclass
from typing import Annotated

import typer

from stcp_jax.cli import terminal
from stcp_jax.cli.analyse import use_cache
from stcp_jax.cli.data_options import DataFlags
from stcp_jax.cli.flag_groups import expand_flags, flags_under
from stcp_jax.errors import InputError

_effect, _run = map(flags_under, ("Effect", "Run"))


@dataclass(frozen=True, kw_only=True)
class EffectFlags:
    at: Annotated[
        str,
        _effect(
            "The first time point of the new regime, or a column with each site's own, which is "
            "blank for a control.",
            "DATE|COLUMN",
        ),
    ]
    treated: Annotated[
        str | None, _effect("Yes for the treated sites, and no for the controls.", "COLUMN")
    ] = None
    within: Annotated[
        int | None, _effect("Measure over this many time points, and not to the end.", "N")
    ] = None
    out: Annotated[str | None, _run("Where the result goes.", "DIR")] = None
    overwrite: Annotated[bool, _run("Replace what is in DIR.", None, "--overwrite")] = False
    seed: Annotated[int, _run("The same seed gives the same result.", "N")] = 0
    quiet: Annotated[bool, _run("Show no progress.", None, "--quiet")] = False
    cache: Annotated[str | None, _run("Where compiled kernels are kept.", "DIR|off")] = None


@expand_flags
def effect(data: DataFlags, flags: EffectFlags) -> None:
    """Estimate what something that began at a known date did, with or without control sites."""
    from stcp_jax.api.effect import effect
    from stcp_jax.cli.display import location
    from stcp_jax.report.prose.effects import levels_from, points
    from stcp_jax.report.prose.known_date import describe

    if data.by:
        raise InputError("stcp effect does not take --by. Choose one group with --where.")
    use_cache(flags.cache)
    try:
        with terminal.held_warnings(but=()) as warnings:
            result = effect(
                data.file,
                flags.at,
                treated=flags.treated,
                within=flags.within,
                seed=flags.seed,
                out=flags.out,
                overwrite=flags.overwrite,
                progress=not flags.quiet,
                **data.options(),
            )
    except KeyboardInterrupt:
        terminal.tell("Stopped.")
        raise typer.Exit(130) from None
    for sentences in describe(result):
        terminal.say(sentences, hanging=True)
    terminal.show_table(
        "The share of reports, and the effect on it in percentage points",
        ["at", "with>", "without>", "effect>", "2.5%>", "97.5%>"],
        (
            [
                levels_from(result.panel, e.at_or_above),
                f"{e.share:.1%}",
                f"{e.without:.1%}",
                *points(e),
            ]
            for e in result.effects
        ),
    )
    print(flush=True)
    for warning in warnings:
        terminal.tell(f"Warning: {warning}")
    terminal.say(location(flags.out))
