from dataclasses import replace

import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.report.prose.cautions import segment_cautions

PANEL = stcp.simulate([stcp.Segment(20, slopes=[0.5, 0.5, 0.5])], n_sites=6)


def test_ordinary_data_get_no_caution():
    assert segment_cautions(PANEL, [10]) == []


@pytest.mark.parametrize(
    ("level", "column", "expected"),
    [
        (0, None, "no level was observed"),
        (4, None, "every observed level is 4"),
        (None, lambda x, y: 0, "constant and were left out: x3"),
        (None, lambda x, y: 1 - 2 * x[..., 0], "x1, x3 are collinear"),
        (None, lambda x, y: x[..., 0] + x[..., 1], "x1, x2, x3 are collinear"),
        (None, lambda x, y: -y, "x3 separates the levels perfectly"),
    ],
)
def test_a_weakness_is_named_with_its_segment(level, column, expected):
    levels, values = PANEL.levels.copy(), PANEL.covariates.values.copy()
    if column is None:
        levels[10:] = level
    else:
        values[10:, :, 2] = np.asarray(column(values[10:], levels[10:]))
    panel = replace(PANEL, levels=levels, covariates=replace(PANEL.covariates, values=values))
    (caution,) = segment_cautions(panel, [10])
    assert caution.startswith("In time points 11-20") and expected in caution
