"""`stcp covid`."""

import gzip
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from stcp_jax.cli import terminal
from stcp_jax.cli.analyse import run_detect
from stcp_jax.cli.check import JsonFlag, show_understood
from stcp_jax.cli.data_options import BuiltInFlags, split_list
from stcp_jax.cli.flag_groups import expand_flags, flags_under
from stcp_jax.cli.run_options import DetectFlags
from stcp_jax.errors import InputError

_source, _study, _instead = map(flags_under, ("Sources", "Study", "Without sampling"))


@dataclass(frozen=True, kw_only=True)
class StudyFlags(BuiltInFlags):
    weekly: Annotated[str | None, _source("A table by county and week.", "FILE")] = None
    cases: Annotated[str | None, _source("JHU's US time series of cases.", "FILE")] = None
    deaths: Annotated[str | None, _source("JHU's US time series of deaths.", "FILE")] = None
    vaccinations: Annotated[str | None, _source("New York's doses by county.", "FILE")] = None
    boundaries: Annotated[str | None, _source("County polygons, for maps.", "FILE")] = None
    downloads: Annotated[
        str | None, _source("Where downloads are kept; the user's cache by default.", "DIR")
    ] = None
    mirror: Annotated[str | None, _source("Download from here, not the publishers.", "URL")] = None
    states: Annotated[
        list[str] | None, _study("Names or codes, or all. Repeatable.", "NY,NJ", "--state")
    ] = None
    start: Annotated[str | None, _study("A day in the first week.", "YYYY-MM-DD")] = None
    end: Annotated[str | None, _study("A day in the last week.", "YYYY-MM-DD")] = None
    unreported: Annotated[
        str, _study("How a week that a county did not report counts.", "zero|missing")
    ] = "zero"
    revised: Annotated[
        str, _study("How a week with a negative count of cases counts.", "zero|missing")
    ] = "zero"


@expand_flags
def covid(
    study: StudyFlags,
    flags: DetectFlags,
    by: Annotated[str | None, _study("Analyse each on its own.", "state|county")] = None,
    no_doses: Annotated[bool, _study("Leave out first doses.", None, "--no-doses")] = False,
    table: Annotated[str | None, _instead("Write the panel as CSV; - prints it.", "FILE")] = None,
    save_weekly: Annotated[
        str | None, _instead("Write the counts as CSV, for --weekly; .gz packs it.", "FILE")
    ] = None,
    check: Annotated[bool, _instead("Show what was understood.", None, "--check")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run the paper's study of COVID-19 transmission levels in US counties.

    Without --weekly, or --cases and --deaths, it downloads the publishers' files.
    """
    from stcp_jax.data.covid.recipe import prepare, require_grouping

    if by is not None:
        require_grouping(by, "--by")
    if as_json and not check:
        raise InputError("--json goes with --check.")
    targets = {"--table": table, "--save-weekly": save_weekly}
    for flag, target in targets.items():
        if target is not None and flags.out is not None:
            raise InputError(f"{flag} writes a table and does not analyse it, so leave out --out.")
        if target not in (None, "-") and Path(target).expanduser().exists() and not flags.overwrite:
            raise InputError(f"{target} exists; give --overwrite to replace it.")
    if table is not None and table == save_weekly:
        raise InputError("--table and --save-weekly need different files.")
    options: dict[str, Any] = asdict(study)
    states = [state for given in study.states or () for state in split_list(given)]
    options |= {"states": states or ["all"] * (by == "state"), "announce": terminal.tell}
    data = prepare(**options, varying=() if no_doses else ("doses",))
    if table is not None:
        _write_table(data.table, table)
    if save_weekly is not None:
        _write_table(data.weekly(), save_weekly)
    if (table, save_weekly) != (None, None) and not check:
        for note in data.notes:
            terminal.tell(f"Warning: {note}")
        return
    panels = data.panel() if by is None else data.groups(by)
    if check:
        show_understood(panels, flags.chains, as_json)
    else:
        run_detect(panels, flags)


def _write_table(table: Any, target: str) -> None:
    from stcp_jax.storage.files import csv_text, write_atomically

    if target == "-":
        print(csv_text(table), end="")
    else:
        text = csv_text(table)
        packed = target.endswith(".gz") and gzip.compress(text.encode(), 6, mtime=0)
        write_atomically(Path(target).expanduser(), packed or text)
        terminal.tell(f"Wrote {len(table):,} rows to {target}.")
