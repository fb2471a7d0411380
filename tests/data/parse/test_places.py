import json
import sys

import numpy as np
import pandas as pd
import pytest

from stcp_jax.data.reading import read_groups, read_panel
from tests.data.tables import (
    COORDINATES,
    LEVELS,
    SITES,
    assert_clean,
    clean_frame,
    clean_text,
    noted,
    refused,
)

UNPLACED = clean_frame().drop(columns=["lat", "lon"])
PLACES = clean_frame()[["site", "lat", "lon"]][:3]


def square(x, y, side):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def collection(*shapes, names=SITES):
    features = [
        {
            "type": "Feature",
            "properties": {"NAME": name},
            "geometry": {"type": "MultiPolygon", "coordinates": shape},
        }
        for name, shape in zip(names, shapes, strict=False)
    ]
    return {"type": "FeatureCollection", "features": features}


SHAPES = (
    [[square(0, 40, 4), square(0, 40, 2)]],  # with a hole
    [[square(10, 0, 1)], [square(20, 0, 2)[::-1]]],
    [[square(178, 50, 2)], [square(-180, 50, 2)], [square(-178, 50, 2)]],  # over the date line
)


def test_a_table_of_sites_under_another_header_and_without_its_zeros(write):
    sites = write("code;Latitude;Longitude;height\nZÜRICH;47,3769;8,5417;3\nelse;;;\n"
                  "7;42°7'30\"N;73,5 W;1\nNA;43,250;-74,0625;2\n", "sites.csv")  # fmt: skip
    panel = read_panel(UNPLACED, sites=sites, varying=["height"])
    assert_clean(panel)
    np.testing.assert_allclose(panel.varying.values[0, :, 0], np.array([-1, 0, 1]) * 1.5**0.5)


@pytest.mark.parametrize(
    ("sites", "parts"),
    [
        (PLACES[:1], ["no row for 2", "'NA', 'Zürich'"]),
        (PLACES.assign(site=list("abc")), ["none of the sites"]),
        (pd.concat([PLACES, PLACES[1:2].assign(lat=1)]), ["'NA' is listed again"]),
        (PLACES.assign(lat=[1, None, 2]), ["no location for 'NA'"]),
        (PLACES.assign(lat=[1, 91, -100]), ["row 1", "latitude", "'NA', 'Zürich'"]),
        (PLACES.assign(a=SITES, b=SITES[::-1]).drop(columns="site"), ["--site-key"]),
    ],
)
def test_tables_of_sites_that_are_refused(sites, parts):
    with refused(*parts):
        read_panel(UNPLACED, sites=sites)


def test_a_table_of_sites_may_hold_covariates_alone():
    heights = pd.DataFrame({"site": SITES, "height": [1, 2, 6]})
    assert read_panel(clean_frame(), sites=heights, covariates="height").covariates.centre == 3


def test_site_key():
    assert_clean(read_panel(UNPLACED, sites=PLACES.assign(a=SITES, site=SITES[::-1]), site_key="a"))


def test_centroids_are_of_area(write):
    panel = read_panel(UNPLACED, boundaries=write(json.dumps(collection(*SHAPES))))
    np.testing.assert_allclose(panel.coordinates, [[40 + 7 / 3, 7 / 3], [0.9, 18.9], [51, -179]])
    assert panel.select([2, 0]).boundaries == (SHAPES[2], SHAPES[0])


def test_a_site_without_an_outline_needs_coordinates():
    partial = collection(*SHAPES[:2])
    with refused("no location for 'Zürich'"):
        read_panel(UNPLACED, boundaries=partial)
    panel = read_panel(clean_frame(), boundaries=partial)
    assert_clean(panel)
    assert panel.boundaries[2] == [] and noted(panel, "no outline for 'Zürich'")


@pytest.mark.parametrize(
    ("document", "part"),
    [
        ([1], "FeatureCollection"),
        (collection(*SHAPES, names=["NA"] * 3), "features 1 and 2"),
        (collection([[[[0, "north"]]]]), "feature 1"),
        (collection([[square(40, -120, 1)]]), "longitude first"),
    ],
)
def test_boundaries_that_are_refused(document, part):
    with refused(part):
        read_panel(UNPLACED, boundaries=document)


def test_projected_coordinates():
    frame = UNPLACED.assign(east=[5e5, 5e5 + 3, 5e5] * 4, north=[0, 4, 0] * 4)
    panel = read_panel(frame, x="east", y="north")
    assert panel.distances()[0].tolist() == [0, 5, 0]
    shapes = [[[square(5e5 + shift, 4e6, 10)]] for shift in (0, 30, 70)]
    assert read_panel(UNPLACED, boundaries=collection(*shapes)).distances()[0, 2] == 70
    with refused("'east'", "--x and --y"):
        read_panel(frame, lat="east", lon="north")


def test_a_location_may_be_given_once_but_not_twice(write):
    assert_clean(read_panel(clean_frame().assign(lat=lambda f: f.lat.where(f.index > 8))))
    with refused("row 9", "'NA' has two locations", "row 3"):
        read_panel(write(clean_text().replace("01-18,43.25", "01-18,43.26")))
    with refused("no column 'lat'", "--sites"):
        read_panel(UNPLACED)


def test_spellings_of_one_site(write):
    panel = read_panel(write(clean_text().replace("007", "7", 1).replace("Zürich", "ZÜRICH", 1)))
    assert_clean(panel)
    assert noted(panel, "one site")
    assert noted(read_panel(write(clean_text().replace("Zürich", "Zurich", 1))), "never a time")
    assert read_panel(write(clean_text().replace("NA", "7"))).n_sites == 3


@pytest.mark.parametrize(
    ("state", "county"), [(["01", "01", "13"], ["001", "011", "001"]), ([1, 1, 13], [1, 11, 1])]
)
def test_a_site_in_two_columns(state, county):
    frame = UNPLACED.drop(columns="site").assign(state=state * 4, county=county * 4)
    by_fips = PLACES.assign(site=[1001, 1011, 13001])
    by_parts = PLACES.drop(columns="site").assign(A=[1, 1, 13], B=[1, 11, 1])
    for options in ({"sites": by_fips}, {"sites": by_parts, "site_key": ["A", "B"]}):
        panel = read_panel(frame, site=["state", "county"], **options)
        assert panel.sites == ("01001", "01011", "13001")
        np.testing.assert_array_equal(panel.coordinates, COORDINATES)


def test_a_site_named_by_two_words():
    names = {"state": ["AL", "AL", "GA"], "county": ["Alder", "Birch", "Birch"]}
    frame = UNPLACED.assign(**{name: cells * 4 for name, cells in names.items()})
    panel = read_panel(frame, site="state,county", sites=PLACES.assign(**names))
    assert panel.sites == ("AL, Alder", "AL, Birch", "GA, Birch")
    np.testing.assert_array_equal(panel.coordinates, COORDINATES)
    with refused("row 1", "names no site"):
        read_panel(frame.replace("Birch", None), site="state,county")
    with refused("--level names a column"):
        read_panel(frame, level=["a", "b"])


def test_a_group_does_not_borrow_the_place_of_a_namesake():
    frame = pd.concat([UNPLACED.assign(state="east"), UNPLACED.assign(state="west")])
    sites = pd.concat([PLACES.assign(state="east"), PLACES.assign(state="west", lon=-120)])
    with refused("no row for 1", "'Zürich'"):
        read_groups(frame, "state", sites=sites[:-1])
    shapes = collection(*SHAPES, *SHAPES[::-1], names=SITES * 2)
    for feature, state in zip(shapes["features"], sites.state, strict=True):
        feature["properties"]["STATE"] = state
    groups = read_groups(frame, "state", boundaries=shapes)
    assert (groups["east"].boundaries, groups["west"].boundaries) == (SHAPES, SHAPES[::-1])


@pytest.mark.parametrize("listed", ["007", "7"])
def test_a_code_with_and_without_its_zeros_finds_one_place(listed):
    frame = UNPLACED.copy()
    frame.loc[0, "site"] = "7"
    assert_clean(read_panel(frame, sites=PLACES.replace("007", listed)))
    with refused("no row for 1"):  # two sites, since they share times
        read_panel(UNPLACED.replace("NA", "7"), sites=PLACES.replace("007", listed))


def test_coordinates_may_differ_by_centimetres():
    frame = clean_frame()
    frame.loc[3, "lat"] += 5e-6
    assert_clean(read_panel(frame))
    assert_clean(read_panel(UNPLACED, sites=frame))
    assert read_panel(frame.drop(columns="site")).n_sites == 3
    metres = UNPLACED.assign(east=[5e5, 5.1e5, 5.2e5] * 4, north=4e6 + 0.02 * UNPLACED.index)
    assert read_panel(metres, x="east", y="north").n_sites == 3
    with refused("two locations"):
        read_panel(metres.assign(north=4e6 + 5 * UNPLACED.index), x="east", y="north")


def test_each_location_is_a_site_where_none_is_named():
    frame = clean_frame().drop(columns="site")
    panel = read_panel(frame)
    assert panel.sites == ("42.125, -73.5", "43.25, -74.0625", "47.3769, 8.5417")
    assert panel.levels.tolist() == LEVELS and noted(panel, "--site")
    at_sea = read_panel(frame.assign(level=frame.level.where(frame.lat < 47)))
    assert at_sea.n_sites == 2 and noted(at_sea, "1 of the locations")
    with refused("row 3", "no location", "--site"):
        read_panel(frame.assign(lat=frame.lat.where(frame.index != 3)))


@pytest.mark.parametrize(
    ("name", "projected"),
    [
        ("urn:ogc:def:crs:EPSG::7844", False),
        ("EPSG:6668", False),
        ("http://www.opengis.net/def/crs/EPSG/0/6318", False),
        ("urn:ogc:def:crs:OGC:1.3:CRS84", False),
        (4283, False),
        ("EPSG:3857", True),
        ("a local grid", True),
    ],
)
def test_a_declared_coordinate_system(name, projected):
    crs = {"type": "name", "properties": {"name" if isinstance(name, str) else "code": name}}
    panel = read_panel(UNPLACED, boundaries=collection(*SHAPES) | {"crs": crs})
    assert panel.projected == projected
    np.testing.assert_allclose(panel.coordinates[1], [18.9, 0.9][:: 1 if projected else -1])


def test_only_an_unusual_coordinate_system_needs_pyproj(monkeypatch):
    def declaring(name):
        crs = {"type": "name", "properties": {"name": name}}
        return read_panel(UNPLACED, boundaries=collection(*SHAPES) | {"crs": crs})

    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert not declaring("urn:ogc:def:crs:OGC:1.3:CRS84").projected
    with refused("pip install 'stcp-jax[proj]'"):
        declaring("EPSG:27700")


@pytest.mark.parametrize("options", [{}, {"site_key": "id"}, {"site_key": "feature id"}])
def test_a_property_called_id_does_not_hide_the_features_own(options):
    document = collection(*SHAPES)
    for number, (feature, site) in enumerate(zip(document["features"], SITES, strict=True)):
        feature |= {"id": site, "properties": {"id": number}}
    assert read_panel(UNPLACED, boundaries=document, **options).boundaries == SHAPES


def test_centroids_of_shapes_that_span_half_the_world_or_more():
    wide = [[-100, 0], [100, 0], [100, 10], [-100, 10], [-100, 0]]
    polar = [*([x, -70] for x in range(-180, 181, 90)), [180, -90], [-180, -90], [-180, -70]]
    crossing = [[178, 0], [-176, 0], [-176, 2], [178, 2], [178, 0]]
    panel = read_panel(UNPLACED, boundaries=collection([[wide]], [[polar]], [[crossing]]))
    np.testing.assert_allclose(panel.coordinates, [[5, 0], [-80, 0], [1, -179]], atol=1e-9)
