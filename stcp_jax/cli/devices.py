"""`stcp devices`."""

import logging
from typing import Annotated

import typer

from stcp_jax.cli import terminal
from stcp_jax.cli.analyse import use_cache
from stcp_jax.errors import InputError

_STAGES = ("search", "sampler", "ep", "find")
_LEAST_SITES, _LEAST_TIMES = 4, 26


def devices(
    sites: Annotated[int, typer.Option(metavar="N", help="Sites of the simulated panel.")] = 40,
    times: Annotated[int, typer.Option(metavar="N", help="Its time points.")] = 60,
    stage: Annotated[
        list[str] | None,
        typer.Option(metavar="|".join(_STAGES), help="Check only this. May be repeated."),
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
    cache: Annotated[
        str | None, typer.Option(metavar="DIR|off", help="Where compiled kernels are kept.")
    ] = None,
) -> None:
    """Check that the GPU agrees with the CPU, and show its speed-up at each stage."""
    if sites < _LEAST_SITES or times < _LEAST_TIMES:
        raise InputError(
            f"--sites must be at least {_LEAST_SITES}, and --times at least {_LEAST_TIMES}."
        )
    if unknown := [name for name in stage or () if name not in _STAGES]:
        raise InputError(f"--stage must be one of {', '.join(_STAGES)}, not {unknown[0]!r}.")
    use_cache(cache)
    from stcp_jax.api.device_check import check_devices
    from stcp_jax.runtime import stages
    from stcp_jax.runtime.progress import show_progress

    if not (cards := stages.accelerators()):
        raise InputError(stages.NO_GPU)
    if (cpu := stages.host()) is None:
        raise InputError("JAX_PLATFORMS leaves out the CPU. Unset it to compare the two.")
    names = list(dict.fromkeys(stage or _STAGES))
    # Cautions about the simulated panel's results say nothing about the devices.
    silence = logging.getLogger("stcp_jax.api.run")
    was_disabled, silence.disabled = silence.disabled, True
    try:
        with show_progress(not quiet) as progress:
            checks = list(check_devices((cpu, cards[0]), sites, times, names, progress))
    finally:
        silence.disabled = was_disabled
    terminal.show_table(
        f"{sites} sites × {times} time points, on the CPU and on {cards[0].device_kind}",
        ("stage", "CPU s>", "GPU s>", "speed-up>", "agree", "answers"),
        (
            (name, f"{cpu:.1f}", f"{gpu:.1f}", f"{cpu / gpu:.2f}×", "yes" if agrees else "NO", text)
            for name, (cpu, gpu), agrees, text in checks
        ),
    )
    if not all(check.agrees for check in checks):
        terminal.tell("Error: The devices disagree. Set STCP_DEVICE=cpu until the cause is known.")
        raise typer.Exit(1)
