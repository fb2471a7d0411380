"""A result of `find` as the content of summary.json, and as tables."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from stcp_jax.results.decomposition import DecomposedGroups, Decomposition, FoundChange
from stcp_jax.results.groups import folder_name
from stcp_jax.results.provenance import data_hash
from stcp_jax.storage import tables
from stcp_jax.storage.summary import Record, effect_records, panel_record, slope_record

NAMES = ("possible_changes", "spikes", "common_path")  # beside those of other results
_KEYS = (
    *("index", "last_before", "first_after", "credible_set", "steps_taken", "probability"),
    *("probability_error", "grade", "direction", "kind", "covariate", "ends_episode", "until"),
)
_KINDS = ("common", "regional", "slope", "pattern")
_SPIKE_KEYS = ("index", "first", "steps_taken", "probability", "direction")


def _record(change: FoundChange) -> Record:
    record = {key: getattr(change, key) for key in (*_KEYS, "kinds", "region", "sites")}
    return record | {"effects": effect_records(change.effects)}


def _group_records(groups: DecomposedGroups) -> list[Record]:
    finished = [
        {
            "group": name,
            "status": "finished" if part.converged else "not_converged",
            "findings": list(map(_record, part.findings)),
            "directory": f"groups/{folder_name(name)}",
            "error": None,
        }
        for name, part in groups.results.items()
    ]
    failed: Record = {"status": "failed", "findings": [], "directory": None}
    return finished + [
        {"group": name, **failed, "error": why} for name, why in groups.failures.items()
    ]


def content(result: Decomposition | DecomposedGroups) -> Record:
    if isinstance(result, DecomposedGroups):
        panels = {name: part.panel for name, part in result.results.items()}
        return {"kind": "groups", "data_hash": data_hash(panels), "groups": _group_records(result)}
    return {
        "data_hash": data_hash(result.panel),
        "prior": asdict(result.prior),
        "panel": panel_record(result.panel),
        "findings": list(map(_record, result.findings)),
        "possible": list(map(_record, result.possible)),
        "spikes": list(map(asdict, result.spikes)),
        "seasons": list(map(asdict, result.seasons)),
        "trend": asdict(result.trend),
        "slopes": list(map(slope_record, result.slopes)),
        "sampling": {
            "draws": result.n_draws,
            "converged": result.converged,
            "approximation": result.approximation,
        },
    }


def _changes_table(changes: tuple[FoundChange, ...]) -> pd.DataFrame:
    records = (
        _record(change)
        | {f"p_{kind}": share for kind, share in change.kinds.items()}
        | {"credible_set": tables.spaced(change.credible_set), "n_sites": len(change.sites)}
        | {"region_size": change.region and len(change.region)}
        for change in changes
    )
    return tables.table(
        records, *_KEYS, *(f"p_{kind}" for kind in _KINDS), "n_sites", "region_size"
    )


def _path_table(result: Decomposition) -> pd.DataFrame:
    columns: dict[str, Any] = {"fitted_level": result.fitted}
    for name, values in result.components.items():
        columns |= zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True)
    columns["change_probability"] = result.change_probability[:-1]
    rounded = {name: np.round(values, 4) + 0.0 for name, values in columns.items()}  # no −0
    return pd.DataFrame({"time": result.panel.time_labels, **rounded})


def tidy_tables(result: Decomposition | DecomposedGroups) -> dict[str, pd.DataFrame]:
    if isinstance(result, DecomposedGroups):
        overview = (
            r | {"findings": tables.spaced(f["index"] for f in r["findings"])}
            for r in _group_records(result)
        )
        parts = {group: tidy_tables(part) for group, part in result.results.items()}
        names = ("findings", "possible_changes", "spikes", "effects", "sites", "slopes")
        columns = "group", "status", "findings", "directory", "error"
        return {"groups": tables.table(overview, *columns), **tables.by_group(parts, names)}
    effects = (
        {"finding": number, **_record(finding), **asdict(effect)}
        for number, finding in enumerate(result.findings, start=1)
        for effect in finding.effects
    )
    spikes = (
        asdict(spike) | {"region_size": spike.region and len(spike.region)}
        for spike in result.spikes
    )
    return {
        "findings": _changes_table(result.findings),
        "possible_changes": _changes_table(result.possible),
        "spikes": tables.table(spikes, *_SPIKE_KEYS, "region_size"),
        "effects": tables.table(effects, "finding", *_KEYS[:3], *tables.EFFECT_KEYS),
        "sites": tables.sites_table(result.panel, result.findings),
        "common_path": _path_table(result),
        **({"slopes": tables.slopes_table(result.slopes)} if result.slopes else {}),
    }
