import numpy as np
import pytest

from stcp_jax.data.panel import Panel
from tests.data.tables import refused
from tests.results.examples import example_panel


def test_a_panel_comes_back_from_its_arrays():
    old = example_panel(12)
    new = Panel.from_arrays(
        np.ma.masked_equal(old.levels, 0),
        old.coordinates,
        times=np.array(old.time_labels, "datetime64[D]"),
        sites=old.sites,
        covariates={"x1": old.covariates.raw[..., 0]},
        varying={"z1": old.varying.raw[..., 0]},
    )
    assert (new.sites, new.time_labels) == (old.sites, old.time_labels)
    np.testing.assert_array_equal(new.levels, old.levels)
    np.testing.assert_allclose(new.coordinates, old.coordinates)
    np.testing.assert_allclose(new.varying.raw, old.varying.raw, atol=1e-12)


def test_numbers_are_cut_and_keep_their_order_without_labels():
    values = np.random.default_rng(0).normal(size=(5, 12))
    places = np.arange(24).reshape(12, 2)
    panel = Panel.from_arrays(
        values, places, projected=True, cuts=[0], covariates={"size": np.arange(12)}
    )
    np.testing.assert_array_equal(panel.levels, 1 + (values >= 0))
    np.testing.assert_allclose(panel.covariates.raw[3, :, 0], np.arange(12), atol=1e-12)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"levels": np.ones(3)}, "(time, site)"),
        ({"coordinates": np.zeros((4, 2))}, "need (3, 2)"),
        ({"times": [1, 2, 3]}, "There are 3 times"),
        ({"covariates": {"rain": np.ones(4)}}, "(4, 1)"),
    ],
)
def test_a_wrong_shape_is_named(options, cause):
    with refused(cause):
        Panel.from_arrays(**{"levels": np.eye(4, 3), "coordinates": np.eye(3, 2)} | options)
