from dataclasses import replace

import numpy as np

from stcp_jax.data.panel import SITE_EFFECT
from stcp_jax.report.differences import differences, half_range
from tests.results.examples import example_fit


def test_the_correlation_is_one_half_at_the_half_range():
    variances, decays = np.random.default_rng(0).lognormal(0, 2, (2, 2, 200))
    correlation = (variances * np.exp(-decays * half_range(variances, decays))).sum(axis=0)
    np.testing.assert_allclose(correlation / variances.sum(axis=0), 0.5)


def test_a_difference_is_taken_within_each_draw():
    fit = example_fit()
    shared = np.random.default_rng(0).normal(0, 10, (3, 100, 1))
    fit.draws["intercept"] = shared + np.array([0, 0.5, 0.5])
    baseline = differences(fit, 0).loc["Baseline"]
    np.testing.assert_allclose([baseline["lower"], baseline["upper"]], 0.5)
    assert baseline["clear"] and not differences(fit, 1).loc["Baseline", "clear"]


def test_swapping_the_fields_changes_no_row():
    fit = example_fit(changepoints=[30])
    pairs = [("sigma_u", "sigma_v"), ("phi_us", "phi_vs"), ("phi_ut", "phi_vt")]
    swapped = dict(fit.draws)
    for shared, own in pairs:
        swapped[shared] = fit.draws[own][..., 0]
        swapped[own] = np.stack([fit.draws[shared]] * 2, axis=-1)
    before = differences(replace(fit, draws=swapped), 0)["before"]
    np.testing.assert_allclose(before, differences(fit, 0)["before"])


def test_the_mean_site_effect_counts_as_baseline():
    fit = example_fit()
    fit.draws["gamma"][:, :, 1] += 2
    panel = replace(fit.panel, varying=replace(fit.panel.varying, names=(SITE_EFFECT,)))
    plain, with_effects = differences(fit, 0), differences(replace(fit, panel=panel), 0)
    assert abs(with_effects["difference"]["Baseline"] - plain["difference"]["Baseline"] - 2) < 0.05
