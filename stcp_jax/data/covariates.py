"""The built-in covariates, and the scale of all."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stcp_jax.data.options import ReadOptions
from stcp_jax.data.panel import SITE_EFFECT, Covariates, Panel
from stcp_jax.data.table import text_of

TREND = "(trend)"
_SEASON = re.compile(r"\(season (sin|cos) ([\d.e+]+)\)")


def built_in(name: str, times: np.ndarray) -> np.ndarray | None:
    """The raw values of a built-in covariate at these times, or None if `name` is not one."""
    if name == TREND:
        return np.asarray(times, dtype=float)
    if name == SITE_EFFECT:
        return np.ones(len(times))
    if season := _SEASON.fullmatch(name):
        wave = np.sin if season[1] == "sin" else np.cos
        # Rounded, so that a wave seen only at its zeros is constant and not amplified noise.
        return wave(2 * np.pi * np.asarray(times) / float(season[2])).round(12)
    return None


def built_in_names(options: ReadOptions) -> tuple[list[str], list[str]]:
    """The fixed and the varying covariates that the options ask for."""
    waves = [f"(season {w} {text_of(p)})" for p in options.periods for w in ("sin", "cos")]
    return [TREND] * options.trend + waves, [SITE_EFFECT] * options.site_effects


def without_built_in(panel: Panel) -> tuple[Panel, bool, list[float]]:
    """The panel less any trend and seasons, whether it had a trend, and the seasons' periods."""
    old = panel.covariates
    kept = [k for k, name in enumerate(old.names) if built_in(name, panel.times) is None]
    names = tuple(old.names[k] for k in kept)
    own = Covariates(names, old.values[..., kept], old.centre[kept], old.scale[kept])
    periods = {float(found[2]) for name in old.names if (found := _SEASON.fullmatch(name))}
    return replace(panel, covariates=own), TREND in old.names, sorted(periods)


def standardised(raw: Mapping[str, np.ndarray], observed: np.ndarray) -> Covariates:
    """From (time, site) arrays, on the scale of the `observed` cells. The site effect stays 1."""
    values, counted = np.empty((2, *observed.shape, len(raw)))
    for position, (name, array) in enumerate(raw.items()):
        # A built-in covariate is one of time alone, so each time point counts once.
        is_column = built_in(name, np.zeros(0)) is None
        values[..., position] = array
        cells = observed if is_column else observed.any(axis=1, keepdims=True)
        counted[..., position] = np.where(cells, array, np.nan)
    scales = Covariates.standardise(list(raw), counted)
    covariates = replace(scales, values=(values - scales.centre) / scales.scale)
    is_site_effect = np.array([name == SITE_EFFECT for name in raw], dtype=bool)
    return replace(
        covariates,
        values=np.where(is_site_effect, 1.0, covariates.values),
        centre=np.where(is_site_effect, 0.0, covariates.centre),
    )
