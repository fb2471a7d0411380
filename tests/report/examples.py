"""Made-up results with awkward names, and what a page shows."""

import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

from tests.results.examples import example_panel

SITES = ("<script>", "$x^$", 'a&b "c"', "_hidden", r"\$5", "東京", "{{ 1 }}", "bell\a")
COVARIATE, VARYING = "<i>$y_$", "</svg>$z^$"


def awkward_panel():
    panel = example_panel()
    return replace(
        panel,
        sites=SITES,
        level_names=("<b>", "$a^$", "_high", "top"),
        covariates=replace(panel.covariates, names=(COVARIATE,)),
        varying=replace(panel.varying, names=(VARYING,)),
    )


def square(x, y, half):
    return [[x + half * a, y + half * b] for a, b in [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]]


def with_outlines(panel):
    """A square for every site but the last."""
    squares = [[[square(lon, lat, 0.1)]] for lat, lon in panel.coordinates[:-1]]
    return replace(panel, boundaries=(*squares, []))


def image_texts(html):
    """Every piece of text in the page's SVG images."""
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', html)
    roots = [ElementTree.fromstring(base64.b64decode(image)) for image in images]
    return {node.text for root in roots for node in root.iter("{http://www.w3.org/2000/svg}text")}
