"""Arrays by time and site to the long table that every reader takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stcp_jax.errors import InputError, shown


def _spread(name: str, values: Any, shape: tuple[int, int]) -> np.ndarray:
    """A value for each cell, from an array by (time, site), by (time, 1) or by site."""
    array = np.asarray(values)
    if array.shape not in (shape, (shape[0], 1), (1, shape[1]), shape[1:]):
        raise InputError(
            f"{name} has shape {array.shape}. With {shape[0]} time points and {shape[1]} sites "
            f"it must be {shape}, {(shape[0], 1)} or {shape[1:]}."
        )
    return np.broadcast_to(array, shape).ravel()


def _labels(name: str, given: Any, count: int) -> pd.Index:
    labels = pd.RangeIndex(1, count + 1) if given is None else pd.Index(given)
    if len(labels) != count:
        raise InputError(
            f"There are {len(labels)} {name}, and the levels have {count}: their axes are "
            "(time, site)."
        )
    return labels


def long_table(
    levels: Any,
    coordinates: Any,
    times: Any,
    sites: Any,
    covariates: Mapping[str, Any],
    axes: tuple[str, str],
) -> pd.DataFrame:
    """A row for each cell. The arguments are those of `Panel.from_arrays`."""
    cells = np.asarray(levels)
    if np.ma.is_masked(levels):
        cells = np.where(levels.mask, np.array(None), cells)
    if cells.ndim != 2:
        raise InputError(f"The levels must be by (time, site), not of shape {cells.shape}.")
    n_times, n_sites = cells.shape
    places = np.asarray(coordinates)
    if places.shape != (n_sites, 2):
        raise InputError(
            f"The coordinates have shape {places.shape}. Levels by (time, site) of shape "
            f"{cells.shape} need {(n_sites, 2)}."
        )
    columns = {
        "time": _labels("times", times, n_times).repeat(n_sites),
        "site": np.tile(_labels("sites", sites, n_sites), n_times),
        "level": cells.ravel(),
        **dict(zip(axes, np.tile(places.T, n_times), strict=True)),
    }
    for name, values in covariates.items():
        if name in columns:
            raise InputError(f"A covariate cannot be named {shown(name)}.")
        columns[name] = _spread(f"Covariate {shown(name)}", values, (n_times, n_sites))
    return pd.DataFrame(columns)
