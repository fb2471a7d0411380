"""An effect at a known date, in summary.json and as tables."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from stcp_jax.posterior.effects import Effect
from stcp_jax.results.effect import EffectEstimate

NAMES = ("effects", "site_effects", "by_time", "event_study", "placebos")


def record(result: EffectEstimate) -> dict[str, Any]:
    labels, first = result.panel.time_labels, result.treatment.first
    starts = dict(zip(result.panel.sites, result.starts.tolist(), strict=True))
    return {
        "index": first,
        "first_after": labels[first],
        "effects": [asdict(effect) for effect in result.effects],
        "log_bf": result.log_bf,
        "parallel_before": result.parallel_before,
        "parallel_p_value": result.parallel_p_value,
        "sites": [
            {"site": site, "first_after": labels[starts[site]], "effects": [*map(asdict, effects)]}
            for site, effects in result.by_site.items()
        ],
        "event_study": [asdict(stretch) for stretch in result.event_study],
        "placebos": [asdict(stretch) for stretch in result.placebos],
        "converged": result.converged,
    }


def tables(result: EffectEstimate) -> dict[str, pd.DataFrame]:
    labels = result.panel.time_labels
    parts: tuple[list[tuple[dict[str, Any], tuple[Effect, ...]]], ...] = (
        [({}, result.effects)],
        [({"site": site}, effects) for site, effects in result.by_site.items()],
        [({"time": labels[s.last - 1]}, s.effects) for s in result.by_time],
        [({"first_lag": s.first, "last_lag": s.last}, s.effects) for s in result.event_study],
        [
            ({"from": labels[s.first - 1], "to": labels[s.last - 1]}, s.effects)
            for s in result.placebos
        ],
    )
    return {
        name: pd.DataFrame([where | asdict(effect) for where, own in rows for effect in own])
        for name, rows in zip(NAMES, parts, strict=True)
        if rows
    }
