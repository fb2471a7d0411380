"""The slopes' move in a shared eigenbasis against the dense joint density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stcp_jax.runtime.compiling import jit
from stcp_jax.sampler.moves.perturbation import _conjugate_gradients, _Shift
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.start import completed_state
from tests.sampler.joint import (
    CHANGEPOINTS,
    PRIORS,
    draw_joint,
    fixed_basis_correlation,
    small_panel,
)


def log_joint(panel, problem, values, gamma, fields):
    """Of the noise and the fields, which are given by site."""
    segment, beta = np.asarray(problem.segment), values["beta"]
    mean = beta[segment, :1] + beta[segment, 1:] * panel.covariates.values[..., 0]
    mean += gamma[segment] * panel.varying.values[..., 0] + fields.sum(axis=0)
    squares = np.sum((values["latent"] - mean) ** 2)
    for field, covers in enumerate(np.asarray(problem.covers) > 0):
        space, time, scale = np.exp(values["log_covariance"][field])
        in_time = np.exp(-time * np.abs(panel.times[covers, None] - panel.times[covers]))
        in_space = fixed_basis_correlation(problem.space, np.array([space]))[0]
        flat = fields[min(field, 1), covers].ravel()
        squares += flat @ np.linalg.solve(scale**2 * np.kron(in_time, in_space), flat)
    return -squares / 2


@pytest.mark.parametrize("model", ["full", "paper"])
def test_a_shift_changes_the_joint_density_by_its_quadratic(model):
    panel, change = small_panel(), np.random.default_rng(0).normal(size=(3, 4))

    def predict(problem, values):
        shift = _Shift.of(completed_state(problem, **values), problem, 0)
        absorbed = shift.absorbed * problem.space.from_sites(shift.loading * change)
        gain = jnp.vdot(change, shift.linear - shift.times(change, 0.0) / 2)
        return gain, problem.space.to_sites(shift.trend.T @ absorbed)

    with jax.enable_x64():
        problem = Problem.of(panel, CHANGEPOINTS, PRIORS[model], fixed_basis=True)
        drawn = draw_joint(panel, PRIORS[model], 1, 0, problem.space)
        values = {name: value[0] for name, value in drawn.items()}
        gain, taken = map(np.asarray, jit(predict)(problem, values))
        gamma, fields = values["gamma"][:, 0], values["fields"]
        before = log_joint(panel, problem, values, gamma, fields)
        after = log_joint(panel, problem, values, gamma + change, fields - taken)
    assert np.abs(taken).max() > 0.1
    np.testing.assert_allclose(gain, after - before, rtol=1e-4)


def test_conjugate_gradients_solve_or_say_that_they_failed():
    root = np.random.default_rng(0).normal(size=(30, 60))
    precision, linear = root @ root.T, root.sum(axis=1)
    solve = jax.jit(
        lambda b: _conjugate_gradients(lambda x: precision @ x, lambda r: r / 60, b, 0 * b)
    )
    solution, failed = solve(linear)
    error = np.asarray(solution) - np.linalg.solve(precision, linear)
    assert not failed and error @ precision @ error < 1e-3
    assert solve(linear * np.nan)[1]
