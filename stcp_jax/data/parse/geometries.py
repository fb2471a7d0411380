"""A column of geometries to columns of coordinates."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.coordinate_systems import to_degrees
from stcp_jax.data.table import MISSING_SPELLINGS, Column, Table
from stcp_jax.errors import InputError, one_line, shown

# Well-known text, well-known binary in hexadecimal, GeoJSON, and GeoArrow's points.
_TEXT = re.compile(r"(?:SRID=(\d+);)?((?:MULTI)?(?:POINT|POLYGON) ?Z?M? ?(?:\(|EMPTY).*)", re.I)
_BINARY = re.compile(r"0[01][0-9a-f]{40,}", re.I)
_JSON = re.compile(r'\{.*"coordinates".*\}')
_STRUCT = re.compile(r"\{'x': ([-+\d.e]+), 'y': ([-+\d.e]+)\b.*\}")


def with_coordinates(table: Table, options: ReadOptions) -> Table:
    """The table with the coordinates of its points, or of its polygons' centroids, if it has none.

    They are in degrees unless `--x` and `--y` name them.
    """
    if options.no_coordinates or options.boundaries is not None:
        return table
    if any(map(table.find, options.axes)):
        return table
    column = next(filter(_holds_geometries, table.columns), None)
    if column is None or (options.x is None and options.axes != ("lat", "lon")):
        return table
    import shapely

    shapes = [_shape(column, cell, text) for cell, text in enumerate(column.texts())]
    centres = shapely.centroid(shapes)
    centres[shapely.is_empty(centres)] = None
    x, y = shapely.get_x(centres), shapely.get_y(centres)
    if options.x is None:
        code = int(shapely.get_srid(shapes).max())
        x, y = _in_degrees(x, y, table.crs or (code if code > 0 else None), column, table)
    axes = zip(options.axes, (y, x) if options.x is None else (x, y), strict=True)
    made = (replace(column, name=name, cells=values.tolist()) for name, values in axes)
    return replace(table, columns=[*(c for c in table.columns if c is not column), *made])


def _holds_geometries(column: Column) -> bool:
    forms = (_TEXT, _BINARY, _JSON, _STRUCT)
    texts = replace(column, cells=column.cells[:20]).texts()
    likely = (text for text in texts if any(form.fullmatch(text) for form in forms))
    return any(_parsed(text) is not None for text in likely)


def _parsed(text: str) -> Any:
    import shapely

    if struct := _STRUCT.fullmatch(text):
        return shapely.from_wkt(f"POINT ({struct[1]} {struct[2]})", on_invalid="ignore")
    if match := _TEXT.fullmatch(text):
        return shapely.set_srid(shapely.from_wkt(match[2], on_invalid="ignore"), int(match[1] or 0))
    read = shapely.from_wkb if _BINARY.fullmatch(text) else shapely.from_geojson
    return read(text, on_invalid="ignore")


def _shape(column: Column, cell: int, text: str) -> Any:
    if text.casefold() in MISSING_SPELLINGS:
        return None
    if (shape := _parsed(text)) is None:
        raise column.error(cell, "is not a point or a polygon, unlike others")
    return shape


def _in_degrees(x: np.ndarray, y: np.ndarray, crs: Any, column: Column, table: Table) -> Any:
    """Longitudes and latitudes. A geometry gives its east before its north, whatever its system."""
    name = f"{table.source}: the points in column {shown(column.name)}"
    as_they_are = "to take them as they are, give --x x --y y"
    try:
        x, y = to_degrees(x, y, crs, table.source)
    except LookupError as error:
        why = shown(one_line(error))
        raise InputError(f"{name} cannot be put in degrees ({why}); {as_they_are}.") from error
    if (np.abs(x) > 360).any() or (np.abs(y) > 90).any():
        raise InputError(f"{name} are not a longitude and then a latitude; {as_they_are}.")
    return x, y
