"""GeoJSON to the outline and the centroid of each site."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from stcp_jax.data.formats.files import decode, read_bytes, source_name
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.outlines import centroid
from stcp_jax.data.panel import Outline
from stcp_jax.data.parse.coordinate_systems import is_in_degrees
from stcp_jax.data.parse.matching import Wanted, entries_of, match_sites
from stcp_jax.data.table import header_key, text_of
from stcp_jax.errors import InputError, listed, one_line, shown

_FEATURE_ID = "feature id"


@dataclass(frozen=True)
class Boundaries:
    source: str
    outlines: tuple[Outline, ...]  # by wanted site; empty where the file has none
    centres: np.ndarray  # (site, 2) in the order of `Panel.coordinates`; NaN where it has none
    projected: bool


def read_boundaries(wanted: Wanted, options: ReadOptions, notes: list[str]) -> Boundaries:
    sites = wanted.names
    source, document = _load(options, notes)
    try:
        features = [document] if document["type"] == "Feature" else document["features"]
        keys = _keys(features, wanted, options)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{source} is not a GeoJSON FeatureCollection.") from error
    key, entries = match_sites(wanted, keys, options, source)
    shapes = []
    for site, found in zip(sites, entries, strict=True):
        if len(found) > 1:
            raise InputError(
                f"{source}: features {found[0] + 1} and {found[1] + 1} both have {shown(key)} "
                f"{shown(site)}; join them, or name the sites by an id that is unique."
            )
        try:
            shapes.append(_polygons(features[found[0]].get("geometry")) if found else [])
        except (KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
            raise InputError(
                f"{source}, feature {found[0] + 1} ({shown(site)}): the geometry is not a valid "
                "Polygon, MultiPolygon or Point."
            ) from error
    reach = max((np.abs(r).max() for shape in shapes for p in shape for r in p), default=0)
    projected = bool(reach > 360 or not is_in_degrees(document.get("crs"), source))
    if projected:
        notes.append(f"{source} is not in degrees, and was read as projected x and y.")
    centres = np.array([centroid(shape, projected) for shape in shapes])
    swapped = wanted.among(np.abs(centres[:, 1]) > 90)
    if swapped and not projected:
        raise InputError(
            f"{source}: the latitude of {listed(swapped)} is outside -90 to 90; GeoJSON gives "
            "longitude first."
        )
    outlines = tuple(
        [[ring.tolist() for ring in polygon] for polygon in shape if len(polygon[0]) > 2]
        for shape in shapes
    )
    return Boundaries(source, outlines, centres if projected else centres[:, ::-1], projected)


def _load(options: ReadOptions, notes: list[str]) -> tuple[str, Any]:
    given = options.boundaries
    if not isinstance(given, str | PathLike):
        return "The boundaries", getattr(given, "__geo_interface__", given)
    source = source_name(given)
    text = decode(read_bytes(given), None, source, notes)
    try:
        return source, json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not GeoJSON: {one_line(error)}.") from error


def _keys(features: Sequence[Any], wanted: Wanted, options: ReadOptions) -> dict[str, list[str]]:
    """Each property, and the feature's id, as text for every feature."""
    entries = [{"id": f.get("id"), **(f.get("properties") or {})} for f in features]
    names = list(dict.fromkeys(name for entry in entries for name in entry))[:1000]
    keys = {name: [text_of(entry.get(name)) for entry in entries] for name in names}
    own = [text_of(feature.get("id")) for feature in features]
    if header_key(options.site_key) == header_key(_FEATURE_ID):
        return {_FEATURE_ID: own} | keys
    # Where a property is called id too, the one that names more of the sites is meant.
    ids = max(keys.get("id", []), own, key=lambda ids: sum(map(bool, entries_of(wanted, ids))))
    return keys | {"id": ids}


def _polygons(geometry: Any) -> list[list[np.ndarray]]:
    if geometry is None:
        return []
    if geometry["type"] == "GeometryCollection":
        parts = (part for part in geometry["geometries"] if "Polygon" in part["type"])
        return [polygon for part in parts for polygon in _polygons(part)]
    points = geometry["coordinates"]
    nested = {"Point": [[[points]]], "Polygon": [points], "MultiPolygon": points}[geometry["type"]]
    polygons = [
        [np.array([[point[0], point[1]] for point in ring], dtype=float) for ring in polygon]
        for polygon in nested
        if len(polygon)
    ]
    if not all(ring.ndim == 2 and np.isfinite(ring).all() for p in polygons for ring in p):
        raise ValueError("a ring is empty or not finite")
    return polygons
