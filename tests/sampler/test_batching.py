"""Chains in a batch do no costly work that they would not do alone."""

import jax
import jax.numpy as jnp
import pytest

from stcp_jax import Prior
from stcp_jax.sampler import BLOCKS, Sweep
from stcp_jax.sampler.moves import forward_backward, perturbation
from stcp_jax.sampler.problem import Problem
from tests.sampler.joint import small_panel


@pytest.fixture
def calls():
    return []


def run_batched(block, fixed_basis, n_chains):
    sweep = Sweep(Problem.of(small_panel(), [4], Prior(), fixed_basis, hamiltonian=False))
    shapes = jax.eval_shape(sweep.init, jax.random.key(0))

    def one(key):
        state = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        return BLOCKS[block](key, state, sweep.problem)[1]

    jax.block_until_ready(jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), n_chains)))
    jax.effects_barrier()


def test_the_slopes_move_in_their_share_of_the_sweeps(calls, monkeypatch):
    def counted(key, state, problem, covariate):
        jax.debug.callback(calls.append, jax.random.key_data(key))
        return state, jnp.int32(0)

    monkeypatch.setattr(perturbation, "draw_shared_slopes", counted)
    run_batched("slopes", True, 200)
    assert len(calls) / 200 == pytest.approx(0.4, abs=0.12)


def test_the_fields_conditionals_run_one_branch(calls, monkeypatch):
    def counted(key, state, problem, field):
        due = jax.random.uniform(key) < 0.5
        jax.lax.cond(due, lambda: jax.debug.callback(calls.append, due), lambda: None)
        return state, jnp.int32(0)

    monkeypatch.setattr(forward_backward, "update_field", counted)
    run_batched("fields", False, 8)
    assert calls and all(calls)
