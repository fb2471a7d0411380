"""Small tables for the tests of reading, and the comparison of panels."""

import inspect
import re
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from stcp_jax import Fit, detect, effect, read_panel
from stcp_jax.api.watching import watch
from stcp_jax.data.covid.selection import Study
from stcp_jax.data.panel import Panel
from stcp_jax.errors import InputError

KEYWORDS = {"by", *inspect.signature(Study).parameters}.union(
    *(inspect.signature(f).parameters for f in (read_panel, detect, effect, watch, Fit.predict))
)
LEVELS = [[1, 2, 3], [2, 2, 1], [3, 1, 1], [3, 3, 2]]
DAYS = ("2021-01-04", "2021-01-11", "2021-01-18", "2021-01-25")
SITES = ("007", "NA", "Zürich")
COORDINATES = [[42.125, -73.5], [43.25, -74.0625], [47.3769, 8.5417]]
X = [[1234.5, 0.25, -3], [7, 8.5, 20000], [1, 2, 3], [4, 5, 6.125]]


def clean_frame():
    """In a file, the cell of time t and site s is in row 2 + 3t + s."""
    rows = [
        (site, day, *COORDINATES[s], LEVELS[t][s], float(X[t][s]))
        for t, day in enumerate(DAYS)
        for s, site in enumerate(SITES)
    ]
    return pd.DataFrame(rows, columns=["site", "time", "lat", "lon", "level", "x"])


def clean_text(**options):
    return clean_frame().to_csv(index=False, **{"lineterminator": "\n"} | options)


def raw(covariates):
    return covariates.centre + covariates.scale * covariates.values


def assert_clean(panel):
    assert (panel.sites, panel.time_labels) == (SITES, DAYS)
    assert panel.levels.tolist() == LEVELS
    assert panel.times.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(panel.coordinates, COORDINATES)
    if panel.covariates.names:
        np.testing.assert_allclose(raw(panel.covariates)[..., 0], X)


def assert_same(one, other):
    assert (one.sites, one.time_labels) == (other.sites, other.time_labels)
    assert one.level_names == other.level_names
    for name in ("levels", "times", "coordinates"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    np.testing.assert_array_equal(one.covariates.values, other.covariates.values)
    np.testing.assert_array_equal(one.varying.values, other.varying.values)


def series(time=None, level=None, **options):
    """The panel of one site with these times or levels."""
    count = len(level if time is None else time)
    columns = {
        "site": "a",
        "time": range(count) if time is None else time,
        "level": [1 + i % 2 for i in range(count)] if level is None else level,
    }
    return Panel.from_frame(pd.DataFrame(columns), **options)


@contextmanager
def refused(*parts):
    """Expects an InputError of one line that, as the command words it, has all of `parts`."""
    with pytest.raises(InputError) as caught:
        yield caught
    has_all = "".join(f"(?=.*{re.escape(part)})" for part in parts)
    assert re.match(rf"\A{has_all}.*\Z", caught.value.args[0]), caught.value.args[0]
    in_python = str(caught.value)
    assert not re.search(r"\s--[a-z]", in_python), in_python
    assert set(re.findall(r"`(\w+)[=`]", in_python)) <= KEYWORDS, in_python


def noted(panel, *parts):
    return any(all(part in note for part in parts) for note in panel.notes)
