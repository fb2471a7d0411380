"""The published chains, and their agreement with the reference and with the blocked sweep."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import jax
import numpy as np
import pytest

from stcp_jax import reference
from stcp_jax.errors import InputError
from stcp_jax.model.priors import Prior
from stcp_jax.model.simulation import Segment, simulate
from stcp_jax.published.chains import PublishedChains
from stcp_jax.published.scoring import published_evidence
from stcp_jax.published.state import Problem, initial_state
from stcp_jax.published.sweep import sweep
from stcp_jax.sampler.chains import Chains
from stcp_jax.sampler.interface import CHUNK
from tests.published.agreement import discrepancies, kept_draws
from tests.published.examples import PAPER, T0, small_panel, with_constant_start

PANEL = small_panel()
# Three pairs give 156 comparisons, each a t statistic on some 40 degrees of freedom.
LIMIT = 4.5


@cache
def draws_of(sampler):
    if sampler == "reference":
        return reference.sample(PANEL, changepoints=[T0], n_chains=2, warm_up=300, draws=4500)
    if sampler == "published":
        return kept_draws(PublishedChains(PANEL, [T0], PAPER), 18_000)
    return kept_draws(Chains(PANEL, [T0], PAPER), 1500)


def largest_discrepancy(first, second):
    scores = discrepancies(first, second, PublishedChains(PANEL, [T0], PAPER).present)
    assert len(scores) == 2 * 26
    worst = max(scores, key=lambda name: abs(scores[name]))
    return abs(scores[worst]), worst


@pytest.mark.parametrize(
    "pair", list(combinations(["reference", "published", "blocked"], 2)), ids=str
)
def test_every_mean_and_sd_agrees_within_monte_carlo_error(pair):
    score, name = largest_discrepancy(*map(draws_of, pair))
    assert score < LIMIT, name


def test_the_comparison_notices_a_prior_variance_of_half_the_size():
    other = kept_draws(PublishedChains(PANEL, [T0], replace(PAPER, kappa=32.0)), 3000)
    assert largest_discrepancy(other, draws_of("blocked"))[0] > LIMIT


def test_names_and_shapes_are_those_of_the_blocked_chains():
    published, blocked = PublishedChains(PANEL, [T0], PAPER), Chains(PANEL, [T0], PAPER)
    for method in ("advance", "values"):
        ours, theirs = (getattr(chains, method)() for chains in (published, blocked))
        assert {n: v.shape for n, v in ours.items()} == {n: v.shape for n, v in theirs.items()}


def test_the_latent_mean_is_the_sum_of_its_parts():
    chains = PublishedChains(PANEL, [T0], PAPER)
    chains.advance()
    values, segment = chains.values(), (np.arange(PANEL.n_times) >= T0).astype(int)
    regression = values["intercept"][:, segment, None]
    regression = regression + values["beta"][:, segment] * PANEL.covariates.values[..., 0]
    regression += values["gamma"][:, segment, 0] * PANEL.varying.values[..., 0]
    assert np.allclose(values["mean"], regression + values["u"] + values["v"])


def test_a_snapshot_resumes_exactly_and_chains_differ():
    chains, resumed = (PublishedChains(PANEL, None, PAPER, seed=seed) for seed in (1, 2))
    chains.advance(warm_up=True)
    resumed.restore(chains.snapshot())
    expected, found = chains.advance_with_t0(), resumed.advance_with_t0()
    assert all(np.array_equal(expected[name], found[name]) for name in expected)
    assert len(np.unique(found["phi_ut"])) == 3 * CHUNK


def test_no_change_has_no_second_field():
    chains = PublishedChains(PANEL, [], PAPER)
    draws = chains.advance_with_t0()
    assert draws["intercept"].shape == (3, CHUNK, 1) and np.all(draws["t0"] == PANEL.n_times)
    assert not chains.values()["v"].any() and not chains.present["phi_vt"].any()


def test_a_covariate_is_left_out_of_a_fixed_segment_only():
    panel = with_constant_start(PANEL)
    fixed, sampled = (PublishedChains(panel, changepoints, PAPER) for changepoints in ([T0], None))
    for chains, expected in ((fixed, [False, True]), (sampled, [True, True])):
        draws = chains.advance()
        for name in ("beta", "gamma"):
            assert chains.present[name].reshape(2, -1)[:, 0].tolist() == expected
            assert np.all((draws[name] != 0) == chains.present[name])
    assert sampled.present["phi_vs"].tolist() == [False, True]


def test_kappa_may_be_the_number_of_coefficients():
    by_name, by_number, default = (
        PublishedChains(PANEL, [T0], replace(PAPER, kappa=kappa)).advance()["gamma"]
        for kappa in ("dimension", 7.0, 64.0)
    )
    assert np.array_equal(by_name, by_number) and not np.allclose(by_name, default)


@pytest.mark.parametrize(
    "panel",
    [
        replace(PANEL, levels=np.where(PANEL.levels > 0, 4, 0)),
        replace(PANEL, coordinates=PANEL.coordinates[[0, 0, 0, 1, 1]]),
        replace(PANEL, levels=PANEL.levels * (np.arange(5) > 0) * (np.arange(30) != 7)[:, None]),
        with_constant_start(PANEL).span(1, T0),
    ],
    ids=["one level", "shared locations", "an empty site and time", "constant covariates"],
)
def test_awkward_spans_are_scored(panel):
    fractions = []
    evidence = published_evidence(
        panel, PAPER, sweeps=100, progress=lambda f, _: fractions.append(f)
    )
    assert np.isfinite([evidence.log_bf, evidence.log_bf_error, *evidence.log_posterior]).all()
    assert np.exp(evidence.log_posterior).sum() == pytest.approx(1)
    assert len(evidence.log_posterior) == panel.n_times + 1 and len(evidence.chain_estimates) == 3
    assert evidence.left_out == (("x1", "z1") if panel.n_times == T0 else ())
    assert fractions == sorted(fractions) and fractions[-1] == 1


@pytest.mark.parametrize(
    ("changepoints", "prior", "dtype"),
    [([5, 20], PAPER, "float64"), ([5], Prior(), "float64"), ([5], PAPER, "float32")],
)
def test_refusals(changepoints, prior, dtype):
    with pytest.raises(InputError, match="published"):
        PublishedChains(PANEL, changepoints, prior, dtype=dtype)


def test_one_site_with_two_levels_and_no_covariate_has_a_sweep():
    panel = simulate([Segment(12, 0.0)], n_sites=1, cutpoints=[0.0])
    problem = Problem.of(panel, None, PAPER)
    state = initial_state(np.random.default_rng(0), panel, problem)
    with jax.enable_x64():  # traced only, since compiling another shape is slow
        after, _ = jax.eval_shape(sweep, jax.random.key(0), problem, state, True)
    assert jax.tree.map(np.shape, state) == jax.tree.map(lambda leaf: leaf.shape, after)
