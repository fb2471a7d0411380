"""What a user says of a treatment, from columns or from Python's values, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stcp_jax.data.assembly import assemble
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.panel import Panel
from stcp_jax.data.parse.codes import label_key
from stcp_jax.data.parse.split_times import parse_split_times
from stcp_jax.data.records import Records, read_records
from stcp_jax.data.table import MISSING_SPELLINGS, Column, Table, text_of
from stcp_jax.data.treatment import LEAST_SIDE, Treatment
from stcp_jax.data.vintages import count_before
from stcp_jax.errors import InputError, listed, shown

_ANSWERS = dict.fromkeys(["1", "yes", "y", "true", "t", "treated"], True)
_ANSWERS |= dict.fromkeys(["0", "no", "n", "false", "f", "control", "untreated"], False)
_BLANK = MISSING_SPELLINGS | {"never"}


def _text(value: Any) -> str:
    """Empty for any blank."""
    text = "" if str(value).casefold() in _BLANK else text_of(value)
    return "" if text.casefold() in _BLANK else text


def read_treatment(data: Any, at: Any, treated: Any, **options: Any) -> tuple[Panel, Treatment]:
    """From a table, in which `at` and `treated` may name columns."""
    settings, names = ReadOptions(**options), [x for x in (at, treated) if isinstance(x, str)]
    records = read_records(data, settings, also=names)
    panel = assemble(records, np.arange(len(records.sites.by_row)), settings).without_blank_times()
    if isinstance(treated, str):
        column = records.lookup(treated, "--treated")[0]
        keys = [label_key(_text(cell)) for cell in column.cells]
        if unknown := [i for i, key in enumerate(keys) if key not in _ANSWERS]:
            raise column.error(unknown[0], "is neither yes nor no, which --treated needs")
        treated = _by_site(records, column, [_ANSWERS[key] for key in keys])
    if isinstance(at, str):
        try:
            column, table = records.lookup(at, "--at")
        except InputError:
            if not any(map(str.isdigit, at)):  # and so no date either
                raise
        else:
            at = _by_site(records, column, _dates(panel, column, table, settings))
    return panel, treatment_of(panel, at, treated)


def _dates(panel: Panel, column: Column, table: Table, options: ReadOptions) -> list[str]:
    """Each distinct cell as the panel writes its times, or empty."""
    texts = [_text(cell) for cell in column.cells]
    given = [i for i, text in enumerate(texts) if text]
    if not panel.step_unit or all(texts[i] in panel.time_labels for i in given):
        return texts
    rows = np.flatnonzero(np.isin(column.codes, given))
    times = parse_split_times([column.take(rows)], table, options.date_format)
    parsed = dict(zip(column.codes[rows], times.points[times.by_row], strict=True))
    if times.points.dtype.kind != "M":
        return texts
    return [
        str(parsed[i].astype("datetime64[s]")) if i in parsed else "" for i in range(len(texts))
    ]


def _by_site(records: Records, column: Column, by_cell: list[Any]) -> dict[str, Any]:
    values, sites = np.array(by_cell)[column.codes], records.sites.by_row
    ids, firsts, own = np.unique(sites, return_index=True, return_inverse=True)
    if (varies := values != values[firsts][own]).any():
        row = int(varies.argmax())
        here, there = (
            shown(text_of(column.cells[column.codes[i]])) for i in (row, firsts[own[row]])
        )
        raise InputError(
            f"{column.place(row)}: column {shown(column.name)} varies within site "
            f"{shown(records.sites.names[sites[row]])}, with {here} here and {there} earlier. A "
            "site has one treatment in all its rows, before its date as well as after."
        )
    return {records.sites.names[i]: value for i, value in zip(ids, values[firsts], strict=True)}


def _in_site_order(panel: Panel, given: Any, flag: str) -> list[Any]:
    """From a dict or a Series by site. A site that it leaves out gets None."""
    by_name = {text_of(site): value for site, value in given.items()}
    if unknown := [site for site in by_name if site not in panel.sites]:
        raise InputError(f"{flag} names sites that the panel lacks: {listed(unknown)}.")
    return [by_name.get(site) for site in panel.sites]


def _covariate(panel: Panel, name: str) -> np.ndarray:
    if name not in panel.covariates.names:
        raise InputError(
            f"This Panel has no covariate {shown(name)}. Give the table in its place, or the "
            "treated sites' names."
        )
    position = panel.covariates.names.index(name)
    raw = panel.covariates.raw[..., position].round(9)
    yes, no = (raw == 1).any(axis=0), (raw == 0).any(axis=0)
    if not (np.isin(raw, [0, 1]) | np.isnan(raw)).all():
        raise InputError(f"Covariate {shown(name)} is not yes or no, which --treated needs.")
    if (yes & no).any():
        site = shown(panel.sites[(yes & no).argmax()])
        raise InputError(f"Covariate {shown(name)} varies within site {site}.")
    return yes


def _treated_sites(panel: Panel, treated: Any) -> np.ndarray:
    if isinstance(treated, str):
        return _covariate(panel, treated)
    if not hasattr(treated, "items"):
        items = list(treated) if np.iterable(treated) else [treated]
        is_mask = len(items) == panel.n_sites and all(label_key(x) in _ANSWERS for x in items)
        treated = dict(zip(panel.sites, items, strict=True)) if is_mask else dict.fromkeys(items, 1)
    keys = [
        "no" if x is None else label_key(x) for x in _in_site_order(panel, treated, "--treated")
    ]
    if unknown := [key for key in keys if key not in _ANSWERS]:
        raise InputError(f"--treated takes yes or no for each site, not {shown(unknown[0])}.")
    return np.array([_ANSWERS[key] for key in keys])


def _own_starts(panel: Panel, at: Mapping[Any, Any]) -> np.ndarray:
    starts = np.full(panel.n_sites, panel.n_times)
    for i, date in enumerate(map(_text, _in_site_order(panel, at, "--at"))):
        if not date:
            continue
        try:
            starts[i] = count_before(panel, date)
        except InputError:
            starts[i] = 0
        if not starts[i]:
            raise InputError(
                f"The date of site {shown(panel.sites[i])}, {shown(date.removesuffix('T00:00:00'))}"
                f", is not a time inside the panel, from {panel.time_labels[1]} to "
                f"{panel.time_labels[-1]}. Leave a later date blank, and leave out a site that was "
                "always treated."
            )
    return starts


def treatment_of(panel: Panel, at: Any, treated: Any) -> Treatment:
    """`at` is one date, or each site's by name. `treated` is None, or says which sites were."""
    chosen = None if treated is None else _treated_sites(panel, treated)
    if by_site := hasattr(at, "items"):
        starts = _own_starts(panel, at)
        if chosen is not None and (clash := chosen != (starts < panel.n_times)).any():
            site, has_date = shown(panel.sites[clash.argmax()]), not chosen[clash.argmax()]
            problem = "has a date but is not treated" if has_date else "is treated but has no date"
            raise InputError(f"Site {site} {problem}. With a column for --at, leave out --treated.")
    else:
        start = count_before(panel, _text(at), "--at")
        starts = np.where(
            True if chosen is None else chosen, start, [panel.n_times] * panel.n_sites
        )
    treatment = Treatment(starts, panel.n_times)
    _require_groups(panel, treatment, by_site, by_site or chosen is not None)
    _require_room(panel, treatment)
    return treatment


def _require_groups(panel: Panel, treatment: Treatment, by_site: bool, compared: bool) -> None:
    if not treatment.treated.any():
        why = "no site has a date in --at" if by_site else "--treated is no at every site"
        raise InputError(f"There is no treated site: {why}.")
    if compared and not treatment.has_controls:
        advice = (
            "every site has a date. Leave the latest blank, and --end the panel before it"
            if by_site
            else "--treated is yes at every site. Leave it out to compare them with their own past"
        )
        raise InputError(f"There is no control site: {advice}.")


def _require_room(panel: Panel, treatment: Treatment) -> None:
    labels, seen = panel.time_labels, panel.levels > 0
    for count, side in (
        (treatment.last, "before it"),
        (panel.n_times - treatment.first, "from it on"),
    ):
        if count < LEAST_SIDE:
            raise InputError(
                f"--at is outside the panel or too near its end. The panel runs from {labels[0]} "
                f"to {labels[-1]}, so the date leaves {count} of its time points {side}, and an "
                f"effect needs {LEAST_SIDE}."
            )
    early = np.arange(panel.n_times)[:, None] < treatment.last
    late = np.arange(panel.n_times)[:, None] >= treatment.first
    needed = {
        "treated sites have no reports before their date": treatment.treated & ~treatment.after,
        "treated sites have no reports from their date on": treatment.after,
    }
    if treatment.has_controls:
        needed["control sites have no reports before the date"] = early & ~treatment.treated
        needed["control sites have no reports from the date on"] = late & ~treatment.treated
    for lack, cells in needed.items():
        if not seen[cells].any():
            raise InputError(f"The {lack}, so there is nothing to compare.")
