"""`stcp simulate` and `stcp demo`."""

import math
import sys
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import typer

from stcp_jax.cli import terminal
from stcp_jax.cli.analyse import numbers, run_detect
from stcp_jax.cli.flag_groups import expand_flags
from stcp_jax.cli.run_options import DetectFlags, RunFlags
from stcp_jax.data import limits
from stcp_jax.errors import InputError

_CUTPOINT_GAP = 1.5
_DEMO_CHANGES, _DEMO_TOLERANCE = (20, 40), 2


def _flag(text: str, metavar: str, least: int | None = None, most: int | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, min=least, max=most)


def _by_segment(flag: str, text: str | None, n_segments: int) -> list[float]:
    values = numbers(flag, text)
    if len(values) not in (0, 1, n_segments) or not all(map(math.isfinite, values)):
        raise InputError(f"{flag} takes one finite number, or {n_segments}: one for each segment.")
    return values * n_segments if len(values) == 1 else values


def simulate(
    out: Annotated[str, _flag("The CSV file to write; - is standard output.", "FILE")] = "-",
    sites: Annotated[int, _flag("How many, scattered over 500 km.", "N", 1, limits.MAX_SITES)] = 30,
    times: Annotated[int, _flag("How many weeks.", "N", 2, limits.MAX_TIMES)] = 80,
    levels: Annotated[
        int, _flag("How many, with cutpoints 1.5 apart.", "N", 2, limits.MAX_LEVELS)
    ] = 4,
    changepoints: Annotated[str | None, _flag("The last week of each old regime.", "A,B")] = None,
    intercepts: Annotated[
        str | None, _flag("By segment; by default they step up and down by 4.", "A,B,C")
    ] = None,
    slopes: Annotated[str | None, _flag("By segment, of a covariate x1.", "A,B,C")] = None,
    field_sds: Annotated[str | None, _flag("By segment, of a second field.", "A,B,C")] = None,
    missing: Annotated[float, _flag("The share of cells with no level.", "SHARE")] = 0.0,
    seed: Annotated[int, _flag("The same seed gives the same panel.", "N", 0)] = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
) -> None:
    """Write a panel drawn from the model, as a CSV that detect reads."""
    from stcp_jax.model import simulation
    from stcp_jax.storage.files import csv_text, write_atomically
    from stcp_jax.storage.tables import panel_table

    path = Path(out).expanduser()
    if out != "-" and path.exists() and not (overwrite and path.is_file()):
        raise InputError(f"{out} exists. Choose another --out, or replace a file with --overwrite.")
    if sites * times > limits.MAX_CELLS:
        raise InputError(f"--sites times --times must be at most {limits.MAX_CELLS:,}.")
    ends = [0, *numbers("--changepoints", changepoints, int), times]
    lengths = [end - start for start, end in pairwise(ends)]
    if min(lengths) < 1:
        raise InputError(f"--changepoints must increase, from 1 to {times - 1} at most.")
    count, middle = len(lengths), _CUTPOINT_GAP * (levels - 2) / 2
    steps = [middle + (count > 1) * (2 if k % 2 else -2) for k in range(count)]
    means = _by_segment("--intercepts", intercepts, count) or steps
    effects = _by_segment("--slopes", slopes, count)
    sds = _by_segment("--field-sds", field_sds, count) or [0.0] * count
    if min(sds) < 0:
        raise InputError("--field-sds cannot be negative.")
    segments = [
        simulation.Segment(
            length, means[k], effects[k : k + 1], field=simulation.Field(sds[k]) if sds[k] else None
        )
        for k, length in enumerate(lengths)
    ]
    cutpoints = [_CUTPOINT_GAP * j for j in range(levels - 1)]
    panel = simulation.simulate(
        segments, n_sites=sites, cutpoints=cutpoints, missing=missing, seed=seed
    )
    text = csv_text(panel_table(panel).round(6)).replace("\r\n", "\n")
    if out == "-":
        sys.stdout.write(text)
    else:
        write_atomically(path, text)
        terminal.tell(f"Wrote {sites} sites by {times} weeks to {out}.")


@expand_flags
def demo(flags: RunFlags) -> None:
    """Simulate a panel with two planted changes, and find them. DIR is stcp-demo by default."""
    from stcp_jax.model import simulation

    if flags.seed < 0:
        raise InputError(f"--seed must be a whole number of at least 0, not {flags.seed}.")
    first, second = _DEMO_CHANGES
    segments = [
        simulation.Segment(first, intercept=-0.5, slopes=[0.3]),
        simulation.Segment(second - first, intercept=3.5, slopes=[1.2]),
        simulation.Segment(60 - second, intercept=0.5, slopes=[-0.8]),
    ]
    panel = simulation.simulate(segments, n_sites=20, seed=flags.seed)
    options = replace(DetectFlags(**asdict(flags)), out=flags.out or "stcp-demo")
    result = run_detect(panel, options, terse=True)
    found = result.changepoints
    match = len(found) == len(_DEMO_CHANGES) and all(
        abs(a - b) <= _DEMO_TOLERANCE for a, b in zip(found, _DEMO_CHANGES, strict=True)
    )
    terminal.say(
        f"Planted: changes after weeks {first} and {second}. "
        f"Found: {' and '.join(map(str, found)) or 'none'}. "
        f"They {'match' if match else 'do not match'}, to within {_DEMO_TOLERANCE} weeks."
    )
    if not match:
        raise typer.Exit(1)
