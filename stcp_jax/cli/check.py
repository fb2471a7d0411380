"""`stcp check`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stcp_jax.cli import terminal
from stcp_jax.cli.data_options import DataFlags
from stcp_jax.cli.flag_groups import expand_flags
from stcp_jax.cli.run_options import DetectFlags
from stcp_jax.errors import InputError, listed

if TYPE_CHECKING:
    from stcp_jax.api.grouped import Panels
    from stcp_jax.data.panel import Panel

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


@expand_flags
def check(data: DataFlags, flags: DetectFlags, as_json: JsonFlag = False) -> None:
    """Show how a file is understood, without sampling. Takes the flags of detect."""
    show_understood(data.read(), flags.chains, as_json)


def show_understood(data: "Panel | Panels", n_chains: int, as_json: bool) -> None:
    from stcp_jax.data.panel import Panel

    if n_chains < 1:
        raise InputError(f"--chains must be at least 1, not {n_chains}.")
    if isinstance(data, Panel):
        found = _facts(data, n_chains)
    else:
        groups = {n: _facts(p, n_chains) for n, p in data.items() if isinstance(p, Panel)}
        failures = {name: str(error) for name, error in data.items() if name not in groups}
        if not groups:
            name, error = next(iter(failures.items()))
            raise InputError(f"No group can be used. In {listed([name])}: {error}")
        warnings = dict.fromkeys(w for facts in groups.values() for w in facts["warnings"])
        found = {"groups": groups, "failures": failures, "warnings": list(warnings)}
    if as_json:
        print(json.dumps(found, indent=1, allow_nan=False))
    elif isinstance(data, Panel):
        _show_panel(found)
    else:
        _show_groups(found)
    for warning in found["warnings"]:
        terminal.tell(f"Warning: {warning}")


def _facts(panel: "Panel", n_chains: int) -> dict[str, Any]:
    from stcp_jax.data.overview import overview
    from stcp_jax.runtime.cost import estimate, require_memory

    cost, warnings = estimate(panel, n_chains), list(panel.notes)
    try:
        require_memory(panel, n_chains)
    except InputError as error:  # the file is fine, and may be meant for a larger machine
        warnings.append(str(error))
    expected = {"expected_seconds": round(cost.seconds), "expected_bytes": int(cost.bytes)}
    return overview(panel) | expected | {"warnings": warnings}


def _show_panel(facts: dict[str, Any]) -> None:
    spans = (
        f"{axis} {low:.6g} to {high:.6g}" for axis, (low, high) in facts["coordinates"].items()
    )
    uneven = f" ({facts['uneven_gaps']:,} of the gaps differ)" if facts["uneven_gaps"] else ""
    lines = {
        "Sites": f"{facts['sites']:,}: {listed(facts['site_names'], 4)}",
        "Places": ", ".join(spans) or "none, so all sites are equally far apart",
        "Times": f"{facts['times']:,}: {facts['first_time']} to {facts['last_time']}",
        "Step": facts["step"] + uneven,
        "Missing": f"{facts['missing']:,} cells ({facts['missing_share']:.1%})",
        "Expected": f"about {_duration(facts['expected_seconds'])} and "
        f"{facts['expected_bytes'] / 1e9:.1f} GB for detect",
    }
    for heading, text in lines.items():
        terminal.say(f"{heading:9} {text}")
    terminal.show_table(
        "Levels, lowest first",
        ("level", "cells>"),
        zip(facts["level_names"], map("{:,}".format, facts["level_counts"]), strict=True),
    )
    terminal.show_table(
        "Covariates",
        ("name", "slope", "lowest>", "mean>", "highest>"),
        (
            (c["name"], c["slope"], *(f"{c[key]:.4g}" for key in ("lowest", "mean", "highest")))
            for c in facts["covariates"]
        ),
    )


def _show_groups(found: dict[str, Any]) -> None:
    groups = found["groups"]
    terminal.say(f"Levels, lowest first: {listed(next(iter(groups.values()))['level_names'], 50)}")
    terminal.show_table(
        "Groups",
        ("group", "sites>", "times>", "step", "level counts", "missing>", "expected>", "GB>"),
        (
            (
                *(name, facts["sites"], facts["times"], facts["step"]),
                " ".join(map(str, facts["level_counts"])),
                f"{facts['missing_share']:.1%}",
                _duration(facts["expected_seconds"]),
                f"{facts['expected_bytes'] / 1e9:.1f}",
            )
            for name, facts in groups.items()
        ),
    )
    terminal.show_table("Groups that cannot be used", ("group", "why"), found["failures"].items())


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"
