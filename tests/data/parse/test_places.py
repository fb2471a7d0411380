import json

import numpy as np
import pandas as pd
import pytest

from stcp_jax.data.reading import read_panel
from tests.data.tables import SITES, assert_clean, clean_frame, clean_text, noted, refused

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
