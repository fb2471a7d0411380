import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.special import logsumexp

import stcp_jax as stcp
from stcp_jax.ep.importance.posterior import EPPosterior
from tests.results.examples import assert_same

CHECKS = Path(__file__).parents[2] / "evidence" / "checks"


@pytest.fixture(scope="module")
def tiny():
    return stcp.read_panel(CHECKS / "tiny_full.csv")


@pytest.mark.parametrize("t0", [5, 10])
def test_the_weights_average_to_the_exact_evidence(tiny, t0):
    exact = json.loads((CHECKS / "tiny_full.json").read_text())
    posterior = EPPosterior(tiny, [t0] * (t0 < tiny.n_times), stcp.Prior())
    sample = posterior.sample(np.random.default_rng(0), lambda sample, runs: runs > 500)
    found = logsumexp(sample.log_weights) - np.log(len(sample.draws))
    assert sample.ess > 100
    assert found == pytest.approx(
        exact["log_evidence"][t0], abs=0.3 + 3 * exact["standard_error"][t0]
    )


def test_draws_at_one_mode_leave_the_others_weight_unvisited(tiny):
    posterior = EPPosterior(tiny, [5], stcp.Prior())
    best = posterior.modes[0]
    posterior.modes = [best, best._replace(free=-best.free - 2, log_density=best.log_density - 1)]
    at_both = posterior.starts(40, np.random.default_rng(0))
    at_one = {name: values[::2] for name, values in at_both.items()}
    assert posterior.unvisited_share(at_one) == pytest.approx(1 / (1 + np.e))
    assert posterior.unvisited_share(at_both) == 0
    assert posterior.visits(at_both).tolist() == [0.5, 0.5]
    assert posterior.visits(posterior.starts(4, np.random.default_rng(0), at=1)).tolist() == [0, 1]


def test_a_fit_by_ep_is_a_whole_fit(tiny, tmp_path):
    fit = stcp.fit(tiny, [5], estimates="ep", out=tmp_path)
    assert fit.converged and "EP" in fit.approximation and fit.checks.replicates >= 200
    summary = fit.summary()
    assert summary["rhat"].isna().all() and (summary["ess_bulk"] == fit.weights_ess).all()
    assert np.corrcoef(fit.latent_mean.ravel(), tiny.levels.ravel())[0, 1] > 0.8

    assert_same(stcp.load(tmp_path), fit)
    sampling = json.loads((tmp_path / "summary.json").read_text())["sampling"]
    assert (sampling["weights_ess"], sampling["pareto_k"]) == (fit.weights_ess, fit.pareto_k)
    posterior = xr.load_dataset(tmp_path / "posterior.nc", group="posterior")
    assert posterior.attrs["resampled_ess"] == fit.weights_ess
    page = (tmp_path / "report.html").read_text()
    assert "Pareto k" in page and "R-hat" not in page


@pytest.mark.parametrize(("model", "changepoints"), [("full", []), ("paper", [5]), ("paper", [])])
def test_prediction_draws_new_fields_at_the_fits_own_hyperparameters(tiny, model, changepoints):
    fit = stcp.fit(tiny, changepoints, model=model, estimates="ep", draws=40, chains=2)
    assert not fit.converged and "ESS 80" in fit.warnings[0]
    posterior = EPPosterior(tiny, changepoints, fit.prior)
    (again,) = posterior.redrawn(fit.last_values, np.random.default_rng(0))
    for name in ("cutpoint", "phi_us", "phi_ut", "sigma_u", "phi_vs", "phi_vt", "sigma_v"):
        np.testing.assert_allclose(again[name], fit.last_values[name], rtol=1e-9)
    table = fit.predict(ahead=1, draws=20)
    np.testing.assert_allclose(table.filter(like="p_").sum(axis=1), 1)
