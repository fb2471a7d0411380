from dataclasses import replace

import numpy as np
import pytest

import stcp_jax as stcp
from stcp_jax.ep.batches import LEAST_PRECISION
from stcp_jax.ep.change_model import ChangeModel


@pytest.mark.parametrize("n_levels", [2, 4, 12, 20])
def test_a_softened_precision_stays_positive_definite(n_levels):
    """Many cutpoints lengthen the ridge, along which the data may flatten the prior."""
    panel = stcp.simulate([stcp.Segment(10)], n_sites=4)
    panel = replace(panel, level_names=tuple(map(str, range(n_levels))))
    model = ChangeModel(panel, stcp.Prior(), "everything", (True, True))
    rng = np.random.default_rng(0)
    for _ in range(100):
        nearly_the_ridge = model.ridge + rng.uniform(0, 0.3) * rng.normal(size=model.size)
        axes, _ = np.linalg.qr(np.column_stack([nearly_the_ridge, np.eye(model.size)]))
        values = np.r_[LEAST_PRECISION, np.exp(rng.uniform(0, 6, model.size - 1))]
        for share in (0.3, 0.5):
            softened = model.softened(axes * values @ axes.T, share)
            assert np.linalg.eigvalsh(softened).min() > LEAST_PRECISION - 1e-9
