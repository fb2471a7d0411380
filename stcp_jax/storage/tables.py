"""A result as tidy tables, one for each CSV file of its directory."""

from collections.abc import Iterable
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from stcp_jax.data.panel import Panel
from stcp_jax.posterior.effects import Effect
from stcp_jax.posterior.slopes import Slope
from stcp_jax.results.decomposition import FoundChange
from stcp_jax.results.detection import Detection, Finding
from stcp_jax.results.effect import EffectEstimate
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups
from stcp_jax.results.result import Result
from stcp_jax.results.watch import Alarm, Watch
from stcp_jax.storage import known_date
from stcp_jax.storage.summary import (
    FINDING_KEYS,
    SLOPE_KEYS,
    Record,
    adjusted_record,
    change_record,
    dates,
    finding_record,
    group_records,
    slope_record,
    span_record,
)

_OF_A_SEARCH = ("findings", "changepoints", "tests", "evidence", "dates", "sensitivity", "sites")
NAMES = (*_OF_A_SEARCH, *known_date.NAMES, "slopes", "parameters", "latent", "checks", "groups")
_DATES = ("index", "last_before", "first_after")
EFFECT_KEYS = tuple(field.name for field in fields(Effect))


def table(records: Iterable[Record], *columns: str) -> pd.DataFrame:
    # As objects, whole numbers stay whole beside a missing value.
    return pd.DataFrame(list(records), columns=list(columns), dtype=object)


def spaced(values: Iterable[object]) -> str:
    return " ".join(map(str, values))


def _cells(panel: Panel) -> dict[str, np.ndarray]:
    return {
        "time": np.repeat(panel.time_labels, panel.n_sites),
        "site": np.tile(panel.sites, panel.n_times),
        "level": np.array(["", *panel.level_names])[panel.levels.ravel()],
    }


def panel_table(panel: Panel) -> pd.DataFrame:
    """A row for each cell of `panel`, in the form that the commands read."""
    axes = ("x", "y") if panel.projected else ("lat", "lon")
    columns = _cells(panel)
    columns |= zip(axes, np.tile(panel.coordinates.T, panel.n_times), strict=True)
    for group in (panel.covariates, panel.varying):
        columns |= {name: group.raw[..., j].ravel() for j, name in enumerate(group.names)}
    return pd.DataFrame(columns)


def effects_table(fit: Fit) -> pd.DataFrame:
    """A row for each changepoint and each level above the lowest."""
    records = (
        dates(fit.panel, index) | asdict(effect)
        for index, effects in fit.effects.items()
        for effect in effects
    )
    return table(records, *_DATES, *EFFECT_KEYS)


def slopes_table(slopes: Iterable[Slope]) -> pd.DataFrame:
    """A row for each slope and level. `lower` and `upper` are the effect's, as in other tables."""
    own = {key: f"per_unit_{key}" if key in EFFECT_KEYS else key for key in SLOPE_KEYS}
    records = (
        {column: record[key] for key, column in own.items()} | effect
        for record in map(slope_record, slopes)
        for effect in record["effects"] or [{}]
    )
    return table(records, *own.values(), *EFFECT_KEYS)


def alarms_table(watch: Watch) -> pd.DataFrame:
    return table(map(asdict, watch.alarms), *(field.name for field in fields(Alarm)))


def _fit_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    panel = fit.panel
    latent = _cells(panel) | {
        "mean": fit.latent_mean.ravel().round(4),
        "sd": fit.latent_sd.ravel().round(4),
    }
    return {
        "changepoints": table((dates(panel, index) for index in fit.changepoints), *_DATES),
        "effects": effects_table(fit),
        **({"slopes": slopes_table(fit.slopes)} if fit.slopes else {}),
        "parameters": fit.summary(),
        "latent": pd.DataFrame(latent),
        **({"checks": fit.checks.table()} if fit.checks else {}),
    }


def _findings_table(result: Detection) -> pd.DataFrame:
    records = [finding_record(finding) for finding in result.findings]
    kinds = dict.fromkeys(f"p_{kind}" for record in records for kind in record["kinds"])
    for record in records:
        record |= {f"p_{kind}": share for kind, share in record["kinds"].items()}
        for key in ("credible_set", "steps", "shares_before", "shares_after"):
            record[key] = spaced(round(value, 4) for value in record[key])
        record["n_sites"] = len(record["sites"])
        record["region_size"] = record["region"] and len(record["region"])
    return table(records, *FINDING_KEYS, *kinds, "n_sites", "region_size")


def sites_table(panel: Panel, findings: Iterable[Finding | FoundChange]) -> pd.DataFrame:
    """A row for each finding, counted from 1, and each site that could be compared there."""
    rows = []
    for number, finding in enumerate(findings, start=1):
        shifts = finding.shifts
        values = np.round([shifts.size, shifts.error, shifts.probability], 4) + 0.0  # no −0
        for site, *own, moved in zip(shifts.positions, *values, shifts.has_moved, strict=True):
            when = dates(panel, finding.index).values()
            rows.append([number, *when, panel.sites[site], *own, bool(moved)])
    columns = ["finding", *_DATES, "site", "shift", "shift_error", "probability", "moved"]
    return pd.DataFrame(rows, columns=columns)


def _detection_tables(result: Detection) -> dict[str, pd.DataFrame]:
    panel = result.panel
    changes = [change_record(panel, change) for change in result.changes]
    tests = [span_record(panel, test) for test in result.tests]
    kinds = dict.fromkeys(f"p_{kind}" for record in tests for kind in record["kinds"])
    for record in changes + tests:
        record |= {f"p_{kind}": share for kind, share in record["kinds"].items()}
    span, strength = ("start", "end"), ("log_bf", "log_bf_error")
    curves = ("log_evidence", "log_evidence_error", "posterior", "log_bf_at_date")
    tables = {
        "findings": _findings_table(result),
        "sites": sites_table(panel, result.findings),
        "changepoints": table(
            (record | {"credible_set": spaced(record["credible_set"])} for record in changes),
            *(*_DATES, "credible_set", "first_index", *span, *strength, *kinds),
        ),
        "tests": table(
            (record | {"chain_indices": spaced(record["chain_indices"])} for record in tests),
            *(*span, *_DATES, "verdict", *strength, "probability", "uncertain", "split"),
            *(*kinds, "chain_indices"),
        ),
        "evidence": table(
            (
                {"start": test["start"], "end": test["end"], "index": test["start"] - 1 + t}
                | {name: test[name][t] for name in curves if test[name] is not None}
                for test in tests
                if test["posterior"] is not None
                for t in range(len(test["posterior"]))
            ),
            *(*span, "index", *curves),
        ),
        "dates": table(
            (
                dates(panel, t) | {"changepoint": change.index, "probability": change.posterior[t]}
                for change in result.changes
                for t in range(change.start, change.end)
            ),
            *("changepoint", *_DATES, "probability"),
        ),
    }
    if rows := [test | row for test in tests for row in test["sensitivity"]]:
        tables["sensitivity"] = table(rows, *span, "kappa", "verdict", "index", "log_bf")
    return (_fit_tables(result.fit) if result.fit else {}) | tables


def by_group(
    parts: dict[str, dict[str, pd.DataFrame]], names: Iterable[str]
) -> dict[str, pd.DataFrame]:
    """The groups' tables of these names, each with a first column that names the group."""
    tables = {}
    for name in names:
        if found := {group: part[name] for group, part in parts.items() if name in part}:
            tables[name] = pd.concat(found, names=["group"]).reset_index(level="group")
    return tables


def _group_tables(groups: Groups) -> dict[str, pd.DataFrame]:
    overview = (
        record
        | {key: spaced(c["index"] for c in record[key]) for key in ("changepoints", "findings")}
        for record in group_records(groups)
    )
    columns = "group", "status", "changepoints", "directory", "error", "findings"
    tables = {"groups": table(overview, *columns)}
    parts = {group: tidy_tables(result) for group, result in groups.results.items()}
    names = "findings", "sites", "changepoints", "tests", "effects", "slopes", "parameters"
    tables |= by_group(parts, names)
    if "findings" in tables:
        adjusted = [adjusted_record(groups, f) for own in groups.findings.values() for f in own]
        for column in ("adjusted_log_bf", "adjusted_grade"):
            tables["findings"][column] = [record[column] for record in adjusted]
    return tables


def tidy_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The tables that apply to `result`, by their names in `NAMES`."""
    if isinstance(result, Groups):
        return _group_tables(result)
    if isinstance(result, Detection):
        return _detection_tables(result)
    if isinstance(result, EffectEstimate):
        return known_date.tables(result)
    return _fit_tables(result) if isinstance(result, Fit) else {}
