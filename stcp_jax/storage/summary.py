"""The content of summary.json."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from stcp_jax.data.overview import dimensions
from stcp_jax.data.panel import Panel
from stcp_jax.posterior.effects import Effect
from stcp_jax.posterior.slopes import Slope
from stcp_jax.results.detection import Change, Detection, Finding, RegionTest, SpanTest
from stcp_jax.results.effect import EffectEstimate
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups, folder_name
from stcp_jax.results.provenance import data_hash
from stcp_jax.results.result import Result
from stcp_jax.results.watch import Watch
from stcp_jax.search.grades import grade_of
from stcp_jax.storage import known_date

FORMAT = 1
Record = dict[str, Any]


def dates(panel: Panel, index: int | None) -> Record:
    """A changepoint with the time points on either side of it."""
    before, after = (None, None) if index is None else panel.time_labels[index - 1 : index + 1]
    return {"index": index, "last_before": before, "first_after": after}


def change_record(panel: Panel, change: Change) -> Record:
    return dates(panel, change.index) | {
        "credible_set": change.credible_set,
        "first_index": change.first_index,
        "start": change.start,
        "end": change.end,
        "log_bf": change.log_bf,
        "log_bf_error": change.log_bf_error,
        "kinds": change.kinds,
        "posterior": change.posterior,
    }


FINDING_KEYS = (
    *("index", "last_before", "first_after", "credible_set", "log_bf", "grade", "counted"),
    *("direction", "size", "shares_before", "shares_after", "steps"),
    *("start", "end", "log_bf_error"),
)


def finding_record(finding: Finding) -> Record:
    return {
        key: getattr(finding, key)
        for key in (*FINDING_KEYS, "spike", "region", "sites", "kinds", "posterior")
    }


def effect_records(effects: tuple[Effect, ...]) -> list[Record]:
    return [asdict(effect) for effect in effects]


def effects_at(fit: Fit | None, indices: tuple[int, ...]) -> Record:
    """Those of the first changepoint among `indices`. There are none without a fit."""
    found = (own for index, own in (fit.effects if fit else {}).items() if index in indices)
    return {"effects": effect_records(next(found, ()))}


SLOPE_KEYS = ("covariate", "segment", "varying", "per_unit", "lower", "upper", "yes_no", "step")


def slope_record(slope: Slope) -> Record:
    record = {key: getattr(slope, key) for key in SLOPE_KEYS}
    return record | {"effects": effect_records(slope.effects)}


def span_record(panel: Panel, test: SpanTest) -> Record:
    evidence = test.evidence
    curves = ("log_evidence", "log_evidence_error", "posterior")
    return {
        "start": test.start,
        "end": test.end,
        **dates(panel, test.index),
        "verdict": test.verdict,
        "log_bf": test.log_bf,
        "log_bf_error": test.log_bf_error,
        "probability": test.probability,
        "uncertain": test.uncertain,
        "split": test.split,
        "parent": test.parent,
        "candidates": [dates(panel, t) | {"probability": share} for t, share in test.candidates],
        "kinds": evidence.kind_probabilities if evidence else {},
        "sensitivity": [
            dict(zip(("kappa", "verdict", "index", "log_bf"), row, strict=True))
            for row in test.sensitivity
        ],
        "chain_indices": test.chain_indices,
        "left_out": evidence.left_out if evidence else (),
        "approximation": evidence.approximation if evidence else None,
        **{name: getattr(evidence, name, None) for name in curves},
        "log_bf_at_date": evidence.log_bf_at_date if evidence else None,
    }


def region_test_record(panel: Panel, test: RegionTest) -> Record:
    change = test.change
    return {
        "start": change.start,
        "end": change.end,
        **dates(panel, change.index),
        "log_bf": test.log_bf,
        "log_bf_error": change.log_bf_error,
        "log_weight": test.log_weight,
        "sites": [panel.sites[i] for i in test.sites],
    }


def _regions_record(result: Detection | Fit) -> Record | None:
    if not isinstance(result, Detection) or (search := result.regions) is None:
        return None
    tests = [region_test_record(result.panel, test) for test in search.tests]
    counts = {"count": search.n_regions, "sizes": search.sizes, "screened": search.n_screened}
    return counts | {"tests": tests}


def panel_record(panel: Panel) -> Record:
    return dimensions(panel) | {
        "covariates": [
            {"name": name, "varying": group is panel.varying, "centre": centre, "scale": scale}
            for group in (panel.covariates, panel.varying)
            for name, centre, scale in zip(group.names, group.centre, group.scale, strict=True)
        ],
    }


def _fit_record(fit: Fit | None) -> Record:
    if fit is None:
        return {"parameters": [], "slopes": [], "sampling": None, "checks": []}
    n_chains, n_draws = fit.draws["intercept"].shape[:2]
    return {
        "parameters": fit.summary(),
        "slopes": [slope_record(slope) for slope in fit.slopes],
        "sampling": {
            "chains": n_chains,
            "draws": n_draws,
            "converged": fit.converged,
            "approximation": fit.approximation,
            "weights_ess": fit.weights_ess,
            "pareto_k": fit.pareto_k,
        },
        "checks": fit.checks.table() if fit.checks else [],
    }


def adjusted_record(groups: Groups, finding: Finding) -> Record:
    log_bf = groups.adjusted_log_bf(finding)
    return {"adjusted_log_bf": log_bf, "adjusted_grade": grade_of(log_bf)}


def group_records(groups: Groups) -> list[Record]:
    findings = groups.findings
    records = [
        {
            "group": name,
            "status": "finished" if groups.converged(name) else "not_converged",
            "findings": [
                finding_record(f) | adjusted_record(groups, f) for f in findings.get(name, ())
            ],
            "changepoints": [dates(result.panel, index) for index in result.changepoints],
            "directory": f"groups/{folder_name(name)}",
            "error": None,
        }
        for name, result in groups.results.items()
    ]
    failed: Record = {"status": "failed", "findings": [], "changepoints": [], "directory": None}
    return records + [
        {"group": name, **failed, "error": reason} for name, reason in groups.failures.items()
    ]


def _watch_record(watch: Watch) -> Record:
    new = watch.new_alarms
    return {
        "data_hash": data_hash(watch.panel),
        "panel": panel_record(watch.panel),
        "history": watch.history,
        "log_threshold": math.log(watch.patience),
        "alarms": [asdict(alarm) | {"new": alarm in new} for alarm in watch.alarms],
        "restarts": [asdict(crossing) for crossing in watch.crossings if crossing.silence],
        "withdrawn": [asdict(alarm) for alarm in watch.all_withdrawn],
        "times": watch.panel.time_labels,
        "log_statistic": watch.log_statistic,
    }


def _content(result: Result) -> Record:
    if isinstance(result, Watch):
        return _watch_record(result)
    if isinstance(result, EffectEstimate):
        about = {"data_hash": data_hash(result.panel), "prior": asdict(result.prior)}
        return about | {"panel": panel_record(result.panel), **known_date.record(result)}
    if isinstance(result, Groups):
        panels = {name: part.panel for name, part in result.results.items()}
        return {"data_hash": data_hash(panels), "groups": group_records(result)}
    assert isinstance(result, Detection | Fit)
    panel = result.panel
    fit = result.fit if isinstance(result, Detection) else result
    if isinstance(result, Detection):
        findings = [
            finding_record(finding) | effects_at(fit, finding.steps if finding.counted else ())
            for finding in result.findings
        ]
        changes = [change_record(panel, change) for change in result.changes]
        tests = [span_record(panel, test) for test in result.tests]
    else:
        findings, tests = [], []
        changes = [dates(panel, index) for index in result.changepoints]
    return {
        "data_hash": data_hash(panel),
        "prior": asdict(result.prior),
        "panel": panel_record(panel),
        "findings": findings,
        "changepoints": [change | effects_at(fit, (change["index"],)) for change in changes],
        "tests": tests,
        "regions": _regions_record(result),
        **_fit_record(fit),
    }


def _strict(value: Any) -> Any:
    """`value` in plain types, with None for each number that JSON cannot hold."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary_text(result: Result, content: Record | None = None) -> str:
    """`content` is what belongs to its kind of result, if this module does not know that kind."""
    summary = {
        "format": FORMAT,
        "kind": type(result).__name__.removesuffix("Estimate").lower(),
        "command": result.command,
        "seed": result.settings.get("seed"),
        "settings": result.settings,
        "versions": result.versions,
        "devices": result.devices,
        **(content or _content(result)),
        "warnings": result.warnings,
    }
    return json.dumps(_strict(summary), indent=1, allow_nan=False) + "\n"
