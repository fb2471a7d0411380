"""Every kernel exports for CUDA, with no call back to the host and nothing that only a CPU has."""

import jax
import numpy as np
import pytest
from jax.sharding import Mesh

from stcp_jax import Prior
from stcp_jax.evidence.hypothesis import Subject
from stcp_jax.evidence.propagation import propagate
from stcp_jax.evidence.result import KINDS
from stcp_jax.evidence.scan import scan
from stcp_jax.evidence.smoother import Change
from stcp_jax.evidence.statespace import restarted
from stcp_jax.published import chains as published
from stcp_jax.published import state as published_state
from stcp_jax.sampler import Sweep
from stcp_jax.sampler.chains import advance, begin, carry_on
from stcp_jax.sampler.naming import Draw
from stcp_jax.sampler.placement import batched
from stcp_jax.sampler.problem import Problem
from tests.sampler.joint import small_panel

PANEL, SEEDS = small_panel(), np.zeros((3, 2), np.uint32)


def exported(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text
    assert "lapack" not in text
    return text


def by_chain(function):
    return batched(function, Mesh(np.array(jax.devices()[:1]), ("chain",))).function


@pytest.mark.parametrize(("x64", "fixed_basis"), [(True, False), (False, False), (False, True)])
def test_the_blocked_sweep(x64, fixed_basis):
    with jax.enable_x64(x64):
        sweep = Sweep(Problem.of(PANEL, [4], Prior(), fixed_basis))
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
    with jax.enable_x64():
        subject = Subject(PANEL, Prior())
        change = Change(np.int32([4]), restarted("everything", subject.span.sizes))
        common = (subject.span, np.zeros(13), np.array([True, True]))
        assert "f64" in exported(propagate.function, *common, change, subject.cold, 0.1)
        for kind in KINDS:
            exported(lambda *given, k=kind: scan.function(*given, k), *common, subject.cold.sites)


def test_the_chains_state_is_donated():
    with jax.enable_x64():
        sweep = Sweep(Problem.of(PANEL, [], Prior.preset("paper")))
        chains = jax.eval_shape(by_chain(begin), (sweep, None), SEEDS)
        kernel = batched(advance, Mesh(np.array(jax.devices()[:1]), ("chain",)))
        (common, own), _ = kernel.lower((sweep, True), chains).args_info
    assert all(leaf.donated for leaf in jax.tree.leaves(own))
    assert not any(leaf.donated for leaf in jax.tree.leaves(common))
