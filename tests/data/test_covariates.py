import numpy as np

from stcp_jax.data.covariates import built_in
from stcp_jax.data.panel import SITE_EFFECT
from stcp_jax.data.reading import read_panel
from tests.data.tables import X, clean_frame, noted, raw, refused


def test_standardised_over_the_whole_panel():
    panel = read_panel(clean_frame(), covariates="x")
    np.testing.assert_allclose(panel.covariates.values[..., 0], (X - np.mean(X)) / np.std(X))


def test_built_in_covariates_follow_uneven_times():
    frame = clean_frame().replace("2021-01-25", "2021-02-15")
    panel = read_panel(frame, trend=True, season=4, site_effects=True)
    assert panel.covariates.names == ("(trend)", "(season sin 4)", "(season cos 4)")
    expected = [[0, 1, 2, 6], [0, 1, 0, 0], [1, 0, -1, -1]]
    np.testing.assert_allclose(raw(panel.covariates)[:, 2].T, expected, atol=1e-12)
    np.testing.assert_allclose(panel.covariates.values.std(axis=(0, 1)), 1)
    assert panel.varying.names == (SITE_EFFECT,)
    assert (panel.varying.values == 1).all() and (raw(panel.varying) == 1).all()
    assert built_in("(season sin 4)", np.array([7.0])) == -1
    assert built_in("x", panel.times) is None
    with refused("--season"):
        read_panel(frame, season=2)


def test_collinear_covariates_are_named():
    frame = clean_frame().assign(twice=lambda f: 2 * f.x + 1, constant=3)
    panel = read_panel(frame, covariates=["x", "lat", "constant"], varying=["twice"])
    assert noted(panel, "Collinear covariates: 'x', 'twice'.")
    assert read_panel(frame, covariates=["x", "lat", "constant"], trend=True).notes == ()


def test_codes_for_missing_levels_spare_ordinary_values():
    frame = clean_frame()
    frame.loc[0, ["level", "x"]] = [0, -999]
    frame.loc[1, "x"] = 0
    panel = read_panel(frame, covariates=["x"], missing=[0, -999])
    np.testing.assert_allclose(raw(panel.covariates)[0, :, 0], [np.nan, 0, -3], atol=1e-9)
    assert noted(panel, "'x=0'")
    with refused("row 1", "'x' is missing"):
        read_panel(frame, covariates=["x"], missing=[0, "x=0"])


def test_columns_that_cannot_be_covariates():
    with refused("row 0", "categories in words"):
        read_panel(clean_frame(), covariates=["time"])
    for options in ({"covariates": ["level"]}, {"covariates": ["x"], "varying": ["X"]}):
        with refused("already in use"):
            read_panel(clean_frame(), **options)
