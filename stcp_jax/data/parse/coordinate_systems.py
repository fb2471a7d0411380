"""Declared coordinate systems. The usual ones in degrees are known here, and the rest to pyproj."""

import json
import re
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np

from stcp_jax.errors import InputError

_USUAL_DEGREES = re.compile(r"CRS:?8[34]|\b(4326|4269|4258)\b")


def is_in_degrees(crs: Any, source: str) -> bool:
    """The 2008 form of GeoJSON may declare a coordinate system, by a name or an EPSG code."""
    declared = json.dumps(crs or "CRS84", default=str)
    if _USUAL_DEGREES.search(declared):
        return True
    pyproj = _pyproj(source)
    about = crs.get("properties", crs) if isinstance(crs, dict) else crs
    name = next(iter(about.values()), "") if isinstance(about, dict) else about
    code = re.search(r"epsg\D+(?:[\d.]+[:/])?(\d{4,5})\b", declared, re.IGNORECASE)
    for spelling in (name, code and int(code[1])):
        with suppress(pyproj.exceptions.CRSError):
            return pyproj.CRS.from_user_input(spelling).is_geographic
    return False


def to_degrees(
    x: np.ndarray, y: np.ndarray, crs: Any, source: str
) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes. Raises pyproj's complaint, if it has one, as a `LookupError`."""
    if crs is None or _is_plainly_geographic(crs):
        return x, y
    pyproj = _pyproj(source)
    try:
        if pyproj.CRS.from_user_input(crs).is_geographic:
            return x, y
        return pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True).transform(x, y)
    except pyproj.exceptions.ProjError as error:
        raise LookupError(str(error)) from error


def _is_plainly_geographic(crs: Any) -> bool:
    """Only the whole counts, since a projected system's description names its geographic base."""
    if isinstance(crs, dict):  # GeoParquet's PROJJSON
        return crs.get("type") == "GeographicCRS"
    return bool(_USUAL_DEGREES.fullmatch(re.sub("^(EPSG|OGC):", "", str(crs).upper())))


def _pyproj(source: str) -> ModuleType:
    try:
        import pyproj
    except ImportError as error:
        raise InputError(
            f"Reading the coordinate system of {source} needs: pip install 'stcp-jax[proj]'."
        ) from error
    return pyproj
