"""What a panel holds, in a form that JSON can take."""

from typing import Any

import numpy as np

from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.data.steps import describe_step


def dimensions(panel: Panel) -> dict[str, Any]:
    missing, *counts = np.bincount(panel.levels.ravel(), minlength=panel.n_levels + 1).tolist()
    return {
        "sites": panel.n_sites,
        "times": panel.n_times,
        "levels": panel.n_levels,
        "level_counts": counts,
        "missing": missing,
        "level_names": panel.level_names,
        "first_time": panel.time_labels[0],
        "last_time": panel.time_labels[-1],
    }


def overview(panel: Panel) -> dict[str, Any]:
    axes = ("x", "y") if panel.projected else ("lat", "lon")
    return dimensions(panel) | {
        "missing_share": float(np.mean(panel.levels == 0)),
        "step": describe_step(panel),
        "uneven_gaps": int((~np.isclose(np.diff(panel.times), 1)).sum()),
        "coordinates": {
            axis: [float(values.min()), float(values.max())]
            for axis, values in zip(axes, panel.coordinates.T, strict=True)
            if panel.has_places
        },
        "covariates": _ranges(panel.covariates, "fixed") + _ranges(panel.varying, "varying"),
        "site_names": panel.sites,
    }


def _ranges(covariates: Covariates, slope: str) -> list[dict[str, Any]]:
    raw = np.moveaxis(covariates.raw, -1, 0)
    statistics: dict[str, Any] = {"lowest": np.nanmin, "mean": np.nanmean, "highest": np.nanmax}
    return [
        {"name": name, "slope": slope}
        # Undoing the standardising leaves rounding error, which would show at 0.
        | {
            key: round(float(f(values)), 9 - int(np.log10(scale))) + 0.0
            for key, f in statistics.items()
        }
        for name, values, scale in zip(covariates.names, raw, covariates.scale, strict=True)
    ]
