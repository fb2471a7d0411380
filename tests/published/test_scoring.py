"""Comparing M1 with M2, on made-up draws."""

import numpy as np
import pytest

from stcp_jax.published.scoring import compare_models, log_harmonic_mean, second_half
from tests.published.examples import small_panel

PANEL = small_panel()
NAMES = ("intercept", "beta", "cutpoint", "phi_us", "phi_ut", "phi_vs", "phi_vt")


def fitted(t0_by_chain, log_likelihood_by_chain=(0.0, 0.0, 0.0)):
    """Chains that stay at their t0 and agree on everything else."""
    rng, shape = np.random.default_rng(0), (len(t0_by_chain), 200)
    draws = {name: rng.standard_normal((*shape, 2)) for name in NAMES}
    draws["t0"] = np.broadcast_to(np.array(t0_by_chain)[:, None], shape)
    draws["log_likelihood"] = np.broadcast_to(np.array(log_likelihood_by_chain)[:, None], shape)
    draws["t0_log_conditional"] = -50.0 * np.abs(draws["t0"][..., None] - np.arange(31))
    return draws, dict.fromkeys(NAMES, np.array([True, False]))


NO_CHANGE = fitted([30, 30, 30])


def test_harmonic_mean_of_likelihoods_that_underflow():
    logs = np.log([1.0, 2.0, 4.0]) - 5000
    assert log_harmonic_mean(logs) == pytest.approx(np.log(3 / 1.75) - 5000)


def test_chains_that_agree_raise_no_warning():
    evidence = compare_models(PANEL, fitted([9, 9, 9], [7.0, 7.0, 7.0]), NO_CHANGE)
    assert evidence.warnings == ()
    assert (evidence.log_bf, evidence.log_bf_error) == pytest.approx((7.0, 0.0))
    assert evidence.posterior[9] == pytest.approx(1.0)


def test_chains_that_disagree_are_listed_and_not_averaged():
    evidence = compare_models(PANEL, fitted([4, 24, 30], [10.0, 20.0, 30.0]), NO_CHANGE)
    assert evidence.chain_estimates == (4, 24, 30)
    assert np.flatnonzero(evidence.posterior > 1e-9).tolist() == [4, 24, 30]
    assert np.isfinite(evidence.log_posterior).all()
    assert evidence.log_bf == pytest.approx(10 + np.log(3), abs=1e-3)
    assert evidence.log_bf_error == pytest.approx(10 / np.sqrt(3))
    (warning,) = evidence.warnings
    labels = PANEL.time_labels
    assert f"after {labels[3]} (log BF 10.0); a change after {labels[23]} (log BF 20.0)" in warning
    assert "no change (log BF 30.0)" in warning


def test_both_ends_are_the_same_answer():
    assert compare_models(PANEL, fitted([0, 30, 30]), NO_CHANGE).warnings == ()


def test_gelman_rubin_names_chains_apart_or_stuck_but_no_absent_parameter():
    draws, present = fitted([30, 30, 30])
    draws["beta"][0, :, 0] += 3
    draws["phi_ut"][:] = 1.0
    draws["intercept"][0, :, 1] += 3
    (warning,) = compare_models(PANEL, fitted([9, 9, 9]), (draws, present)).warnings
    assert "with no change did not converge" in warning
    assert [name for name in NAMES if name in warning] == ["beta", "phi_ut"]


def test_one_chain_has_no_error_and_says_so():
    evidence = compare_models(PANEL, fitted([9], [1.0]), fitted([30], [0.0]))
    assert np.isnan(evidence.log_bf_error)
    assert "One chain" in evidence.warnings[0]


def test_a_breakdown_is_raised():
    class Broken:
        def advance_with_t0(self, warm_up):
            return fitted([9], [np.nan])[0]

    with pytest.raises(FloatingPointError):
        second_half(Broken(), 100)
