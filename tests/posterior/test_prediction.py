"""Reading what to predict. One fixed draw stands in for the sampler."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from stcp_jax import InputError, Panel
from stcp_jax.posterior import prediction
from tests.results.examples import example_fit

WEEKS = pd.date_range("2021-01-04", periods=8, freq="7D")


def frame(times=WEEKS):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"site": np.repeat(["01", "02", "03"], 8), "time": np.tile(times, 3)})
    table = table.assign(lat=np.repeat([40, 41, 42.0], 8), lon=-75.0, rain=rng.normal(50, 9, 24))
    return table.assign(level=np.where(table.index == 10, np.nan, 1 + table.index % 3))


def make_fit(table=None, **options):
    panel = Panel.from_frame(frame() if table is None else table, **options)
    return example_fit(panel, changepoints=[4])


def first_draw(fit):
    return {name: value[0] for name, value in fit.last_values.items()}


@pytest.fixture(autouse=True)
def fixed_draw(monkeypatch):
    monkeypatch.setattr(prediction, "fresh_draws", lambda fit, *_: [first_draw(fit)] * 2)


def lowest_probability(fit, t, site, covariates):
    draw, k = first_draw(fit), int(t >= 4)
    fields = draw["u"][t, site] + draw["v"][t, site]
    return norm.cdf(-(draw["intercept"][k] + draw["beta"][k] @ covariates + fields))


def test_missing_cells_are_the_default():
    fit = make_fit(covariates=["rain"])
    table = fit.predict()
    assert list(table) == ["site", "time", "p_1", "p_2", "p_3", "most_likely", "error"]
    (row,) = table.itertuples()
    assert (row.site, row.time) == ("02", "2021-01-18")
    assert row.p_1 == pytest.approx(
        lowest_probability(fit, 2, 1, fit.panel.covariates.values[2, 1])
    )
    assert row.p_1 + row.p_2 + row.p_3 == pytest.approx(1)


def test_given_covariates_are_raw():
    fit, rain = make_fit(covariates=["rain"]), frame().dropna()["rain"]
    cells = pd.DataFrame({"site": [3], "time": ["2021-02-15"], "Rain": [70]})
    expected = lowest_probability(fit, 6, 2, [(70 - rain.mean()) / rain.std(ddof=0)])
    assert fit.predict(cells)["p_1"].item() == pytest.approx(expected)


def test_a_new_site_on_an_old_one_is_predicted_like_it():
    fit = make_fit(varying=["rain"], site_effects=True)
    old = frame().query("site == '02'")
    table = fit.predict(pd.concat([old.assign(site="twin"), old]))
    assert list(table["site"]) == ["twin"] * 8 + ["02"] * 8
    np.testing.assert_allclose(table["p_2"][:8], table["p_2"][8:], atol=1e-5)


@pytest.mark.parametrize(
    ("times", "coming"),
    [
        (WEEKS, ["2021-03-01", "2021-03-08"]),
        (pd.date_range("2021-01-31", periods=8, freq="ME"), ["2021-09-30", "2021-10-31"]),
        (np.arange(8) / 10, ["0.8", "0.9"]),
    ],
    ids=["weeks", "months", "numbers"],
)
def test_steps_ahead_equal_the_same_times_by_name(times, coming):
    fit = make_fit(frame(times), trend=True, season=4)
    ahead = fit.predict(ahead=2)
    assert list(ahead["time"]) == coming * 3
    pd.testing.assert_frame_equal(fit.predict(ahead[["site", "time"]]), ahead)


def test_a_trend_goes_on():
    fit = make_fit(trend=True)
    draw = first_draw(fit)
    draw["beta"][1], draw["intercept"][1] = 0.01, -3
    far = fit.predict(ahead=500).iloc[-1]
    mean = -3 + 0.01 * (507 - 3.5) / np.arange(8).std()
    sd = np.sqrt(1 + draw["sigma_u"] ** 2 + draw["sigma_v"][1] ** 2)
    assert far["p_1"] == pytest.approx(norm.cdf(-mean / sd))


def test_sites_without_times_get_every_time_point_or_those_ahead():
    fit, sites = make_fit(), pd.DataFrame({"name": ["new"], "lat": [40.5], "lon": [-74]})
    assert tuple(fit.predict(sites, site="name")["time"]) == fit.panel.time_labels
    assert list(fit.predict(sites, site="name", ahead=1)["time"]) == ["2021-03-01"]


def test_covariates_are_carried_forward_only_when_asked():
    fit = make_fit(covariates=["rain"])
    with pytest.raises(InputError, match=r"'rain' is not known for site '01' at time 2021-03-01"):
        fit.predict(ahead=1)
    last = frame().groupby("site").tail(1)[["site", "rain"]]
    pd.testing.assert_frame_equal(
        fit.predict(ahead=1, carry_forward=True), fit.predict(last, ahead=1)
    )


def test_a_covariate_that_the_segment_left_out_is_not_needed():
    fit = make_fit(covariates=["rain"])
    fit.present["beta"][1] = False
    assert fit.predict(ahead=1).notna().all(axis=None)


def test_the_error_is_that_of_the_mean_over_draws(monkeypatch):
    fit = make_fit()
    draws = [first_draw(fit) | {"intercept": np.array([shift, 0])} for shift in (-50.0, 50.0)]
    monkeypatch.setattr(prediction, "fresh_draws", lambda *_: draws * 5)
    row = fit.predict().iloc[0]
    assert (row["p_1"], row["error"]) == pytest.approx((0.5, np.std([0, 1] * 5, ddof=1) / 10**0.5))


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ({"site": ["x"]}, {}, "row 0: site 'x' is new, so it needs lat and lon"),
        ({"site": ["01"], "lat": [10], "lon": [5]}, {}, "already has another location"),
        ({"site": ["x"], "lat": [95], "lon": [5]}, {}, "not a latitude"),
        ({"site": ["x"], "a": [1], "b": [2]}, {"x": "a", "y": "b"}, "in degrees"),
        ({"site": ["01"], "time": [9]}, {}, "not like the panel's times"),
        ({"site": ["01"], "time": ["2021-03-01"]}, {"ahead": 1}, "has its own times"),
        ({"site": ["01", "01"], "week": WEEKS[:2]}, {}, "name the column of times"),
        ({"place": ["01"]}, {}, "no column 'site'"),
        (None, {"ahead": -1}, "`ahead` must be"),
        (None, {"ahead": 10**9}, "the limit is"),
        (None, {"draws": 0}, "`draws` must be"),
    ],
)
def test_a_bad_request_is_named(cells, options, message):
    with pytest.raises(InputError, match=message):
        make_fit().predict(cells and pd.DataFrame(cells), **options)


def test_requests_that_the_fit_cannot_answer():
    with pytest.raises(InputError, match="No cell of the panel is missing"):
        make_fit(frame().fillna(1)).predict()
    fit = make_fit()
    alone = replace(fit, present=fit.present | {"phi_us": np.array(False)})
    with pytest.raises(InputError, match="single location"):
        alone.predict(pd.DataFrame({"site": ["x"], "lat": [1], "lon": [1]}))


def test_times_with_no_level_are_predicted_with_their_own_covariates():
    table = frame()
    table["level"] = table.level.mask(table.time.isin(WEEKS[[0, 3, 7]]))
    fit = example_fit(Panel.from_frame(table, covariates=["rain"]).without_blank_times(), [2])
    blank = table[table.level.isna()]
    asked = replace(fit, panel=replace(fit.panel, blank=None)).predict(blank)
    assert len(asked) == 10
    pd.testing.assert_frame_equal(fit.predict(), asked)


def test_sites_with_no_places_are_predicted_and_new_ones_are_not():
    fit = make_fit(no_coordinates=True)
    assert list(fit.predict(frame()[:2])["site"]) == ["01", "01"]
    with pytest.raises(InputError, match="no places"):
        fit.predict(pd.DataFrame({"site": ["new"], "lat": [41], "lon": [-75]}))
