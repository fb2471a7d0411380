"""Made-up results with awkward names, and what a page shows."""

import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np

from stcp_jax.results.watch import Alarm, Watch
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


def example_watch(panel, **fields):
    labels = panel.time_labels
    alarm = Alarm(
        raised_at=12,
        raised_on=labels[11],
        index=10,
        last_before=labels[9],
        first_after=labels[10],
        credible_set=(10,),
        log_statistic=40.0,
        direction="up",
        size=1.0,
        kinds={"level": 1.0},
        sites=panel.sites,
    )
    values = np.r_[[np.nan] * 8, np.zeros(3), 40.0, np.zeros(panel.n_times - 12)]
    return Watch(
        panel=panel,
        history=8,
        log_statistic=values,
        crossings=(alarm, replace(alarm, raised_at=13, index=11, silence="repeat")),
        settings={"patience": 1000.0},
        **fields,
    )


def image_texts(html):
    """Every piece of text in the page's SVG images."""
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', html)
    roots = [ElementTree.fromstring(base64.b64decode(image)) for image in images]
    return {node.text for root in roots for node in root.iter("{http://www.w3.org/2000/svg}text")}
