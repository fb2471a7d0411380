"""Every kernel exports for CUDA, with no call back to the host and nothing that only a CPU has."""

import re

import jax
import numpy as np
import pytest
from jax.sharding import Mesh

from stcp_jax import Prior
from stcp_jax.ep import batches
from stcp_jax.ep.change_model import ChangeModel
from stcp_jax.ep.dense import Dense, profile_over_dates
from stcp_jax.ep.quasi_newton import Effort, find_mode
from stcp_jax.ep.span_data import SpanData
from stcp_jax.ep.spectral import Spectral
from stcp_jax.published import chains as published
from stcp_jax.published import state as published_state
from stcp_jax.sampler import Sweep
from stcp_jax.sampler.chains import advance, begin, carry_on
from stcp_jax.sampler.naming import Draw
from stcp_jax.sampler.placement import batched
from stcp_jax.sampler.problem import Problem
from stcp_jax.terms import chains as term_chains
from stcp_jax.terms.background import Background
from stcp_jax.terms.problem import Layout
from stcp_jax.terms.shapes import Shapes
from tests.sampler.joint import small_panel

PANEL, SEEDS = small_panel(), np.zeros((3, 2), np.uint32)


def exported(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text
    assert "lapack" not in text
    return text


def host_visits(text):
    """The places at which CUDA waits for the host: loops of a traced length, and conditionals."""
    static = re.findall(r"cond {\n.* LT, %iterArg\w*, %c\w*,.*\n +stablehlo.return", text)
    # A choice by platform is a pair of conditionals on a constant, which XLA folds.
    by_platform = 2 * text.count('"stablehlo.case"(%c')
    return text.count("stablehlo.while") - len(static), text.count("stablehlo.case") - by_platform


def by_chain(function):
    return batched(function, Mesh(np.array(jax.devices()[:1]), ("chain",))).function


@pytest.mark.parametrize(("x64", "fixed_basis"), [(True, False), (False, False), (False, True)])
def test_the_blocked_sweep(x64, fixed_basis):
    with jax.enable_x64(x64):
        sweep = Sweep(Problem.of(PANEL, [4], Prior(), fixed_basis, hamiltonian=not x64))
        exported(by_chain(begin), (sweep, None), SEEDS)
        chains = jax.eval_shape(by_chain(begin), (sweep, None), SEEDS)
        draw = Draw(*(getattr(chains.state, name) for name in Draw._fields))
        exported(by_chain(carry_on), sweep, (SEEDS, draw, chains.state.fields))
        text = exported(by_chain(advance), (sweep, True), chains)
    assert ("f64" in text) == x64
    assert "precision = [HIGHEST" in text


def test_the_published_sweep():
    with jax.enable_x64():
        problem = published_state.Problem.of(PANEL, None, Prior.preset("paper"))
        state = published_state.initial_state(np.random.default_rng(0), PANEL, problem)
        states = jax.tree.map(lambda leaf: np.stack([leaf] * 3), state)
        text = exported(by_chain(published.run_chunk), (problem, True), (SEEDS, states))
    assert "cusolver" in text


def test_the_evidence():
    data, model = SpanData.of(PANEL, Prior()), ChangeModel(PANEL, Prior(), "level", (True, True))
    with jax.enable_x64():
        start = batches.Engine(data).initial(model, 4, np.zeros(model.size))
        task = jax.tree.map(lambda x: np.stack([x, x]), batches.search_task(start, Effort(5, 1, 1)))
        for solver in (Dense(data), Spectral.of(data)):
            text = exported(batches.compiled(find_mode, True).function, solver, *task)
            assert "f64" in text
            assert host_visits(text) == (2, 0)  # the steps in ψ, and the passes of EP
        profile = batches.compiled(profile_over_dates, True).function
        assert host_visits(exported(profile, Dense(data), *task[:2], task[2].held_back)) == (0, 0)


def test_the_sampler_over_terms():
    with jax.enable_x64():
        problem = Layout.outline(Shapes.of(PANEL.times), Background.of(PANEL), 10)
        starts = term_chains.spread_starts(problem, np.random.default_rng(0))
        assert "f64" in exported(term_chains._all_chains.function, SEEDS, starts, problem)


def test_the_chains_state_is_donated():
    with jax.enable_x64():
        sweep = Sweep(Problem.of(PANEL, [], Prior.preset("paper")))
        chains = jax.eval_shape(by_chain(begin), (sweep, None), SEEDS)
        kernel = batched(advance, Mesh(np.array(jax.devices()[:1]), ("chain",)))
        (common, own), _ = kernel.lower((sweep, True), chains).args_info
    assert all(leaf.donated for leaf in jax.tree.leaves(own))
    assert not any(leaf.donated for leaf in jax.tree.leaves(common))
