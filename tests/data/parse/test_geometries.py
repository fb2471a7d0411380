import json
import sys

import numpy as np
import pyarrow as pa
import pyproj
import pytest
import shapely
from pyarrow import parquet

from stcp_jax.data.reading import read_panel
from tests.data.tables import COORDINATES, assert_clean, clean_frame, refused

FRAME = clean_frame().drop(columns=["lat", "lon", "x"])
POINTS = shapely.points(clean_frame().lon, clean_frame().lat)
TO_METRES = pyproj.Transformer.from_crs(4326, 3857, always_xy=True)
IN_METRES = shapely.points(*TO_METRES.transform(clean_frame().lon, clean_frame().lat))


@pytest.mark.parametrize(
    "cells",
    [
        shapely.to_wkt(POINTS),
        shapely.to_wkb(POINTS, hex=True),
        shapely.to_geojson(POINTS),
        shapely.to_wkt(shapely.buffer(POINTS, 0.1)),
        [f"SRID=3857;{point.wkt}" for point in IN_METRES],
        [*shapely.to_wkt(POINTS[:3]), "POINT EMPTY", *[""] * 8],
    ],
    ids=range(6),
)
def test_geometries_in_text_give_the_coordinates(cells, write):
    assert_clean(read_panel(write(FRAME.assign(the_geom=cells).to_csv(index=False))))


def test_geometries_in_a_frame_a_table_of_sites_and_a_grid():
    table = FRAME.assign(geometry=POINTS)
    assert_clean(read_panel(table))
    assert_clean(read_panel(FRAME, sites=table[["site", "geometry"]][:3]))
    np.testing.assert_allclose(read_panel(table.drop(columns="site")).coordinates, COORDINATES)


@pytest.mark.parametrize(
    ("cells", "about"),
    [
        (shapely.to_wkb(POINTS), {"encoding": "WKB"}),
        (shapely.to_wkb(IN_METRES), {"encoding": "WKB", "crs": pyproj.CRS(3857).to_json_dict()}),
        ([{"x": point.x, "y": point.y} for point in POINTS], {"encoding": "point"}),
    ],
    ids=range(3),
)
def test_geoparquet(cells, about, tmp_path):
    assert_clean(read_panel(geoparquet(cells, about, tmp_path)))


def geoparquet(cells, about, tmp_path):
    table = pa.Table.from_pandas(FRAME).append_column("shape", pa.array(cells))
    geo = json.dumps({"primary_column": "shape", "columns": {"shape": about}})
    parquet.write_table(table.replace_schema_metadata({"geo": geo}), tmp_path / "data")
    return tmp_path / "data"


def test_only_a_projection_needs_pyproj(monkeypatch, tmp_path):
    def declaring(points, crs):
        return geoparquet(shapely.to_wkb(points), {"encoding": "WKB", "crs": crs}, tmp_path)

    degrees, metres = (pyproj.CRS(code) for code in (4326, 3857))
    usual = degrees.to_json_dict(), "EPSG:4269", "OGC:CRS84"
    projected = metres.to_json_dict(), metres.to_wkt(), "EPSG:3857"
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert_clean(read_panel(FRAME.assign(geometry=[f"SRID=4326;{p.wkt}" for p in POINTS])))
    for crs in usual:
        assert_clean(read_panel(declaring(POINTS, crs)))
    for crs in projected:
        with refused("pip install 'stcp-jax[proj]'"):
            read_panel(declaring(IN_METRES, crs))
        assert read_panel(declaring(IN_METRES, crs), x="x", y="y").projected


def test_points_in_an_unknown_system_and_damaged_ones():
    with refused("'geometry'", "--x x --y y"):
        read_panel(FRAME.assign(geometry=IN_METRES))
    panel = read_panel(FRAME.assign(geometry=IN_METRES), x="x", y="y")
    np.testing.assert_allclose(panel.coordinates, shapely.get_coordinates(IN_METRES[:3]))
    with refused("cannot be put in degrees", "--x x --y y"):
        read_panel(FRAME.assign(geometry=[f"SRID=1;{point.wkt}" for point in IN_METRES]))
    with refused("row 0", "not a point"):
        read_panel(FRAME.assign(geometry=["POINT (3", *shapely.to_wkt(POINTS[1:])]))


def test_sites_with_no_places_are_equally_far_apart():
    with refused("--no-coordinates"):
        read_panel(FRAME)
    for table in (FRAME, clean_frame().assign(lat="unknown")):
        panel = read_panel(table, no_coordinates=True)
        assert panel.distances().tolist() == [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
        assert (panel.has_distances, panel.has_extent, panel.notes) == (True, False, ())
    with refused("not both"):
        read_panel(FRAME, no_coordinates=True, x="x", y="y")
