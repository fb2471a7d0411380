from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.stats import multivariate_normal, norm

from stcp_jax.model.inputs import Inputs
from stcp_jax.runtime.compiling import jit
from stcp_jax.sampler.basis import Basis
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.start import completed_state
from stcp_jax.sampler.whitening.target import Target
from tests.sampler.joint import CHANGEPOINTS, PRIORS, draw_joint, small_panel

# What the Geweke tests lack: two levels, and no V in the first segment.
PANEL = replace(
    small_panel(), levels=np.minimum(small_panel().levels, 2), level_names=("no", "yes")
)
PRIOR = replace(PRIORS["full"], first_segment_field=False)
FIRST = CHANGEPOINTS[0]


@jit
def build(problem, values, view):
    state = completed_state(problem, **values)
    basis, pseudo = jax.tree.map(lambda x: x[view], (problem.basis, state.hamiltonian.pseudo))
    target = Target.of(state, problem, basis, pseudo, view == 1)
    return target, target.whiten(values["fields"])


evaluate, force_at = jit(Target.evaluate), jit(Target.force)


@pytest.fixture(scope="module", params=[0, 1], ids=["levels", "latent"])
def case(request):
    """A draw, the target, its point as a vector, which entries move, and the way back."""
    values = {name: value[0] for name, value in draw_joint(PANEL, PRIOR, 1, 0).items()}
    values["log_gaps"] = np.zeros(0)
    with jax.enable_x64():
        target, point = build(Problem.of(PANEL, CHANGEPOINTS, PRIOR), values, request.param)
        vector, unravel = ravel_pytree(point)
        moves = np.ones(len(vector), bool)
        moves[-PANEL.levels.size :][: FIRST * PANEL.n_sites] = False
        yield values, target, np.asarray(vector), moves, unravel


def dense_log_posterior(problem, latent, log_omega, gamma, beta, log_covariance, fields):
    """Given π, unless `latent` is None."""
    distances, segment = PANEL.distances(), np.asarray(problem.segment)
    density = norm.logpdf(beta).sum() + float(
        problem.priors.field.log_density(log_covariance).sum()
    )
    for index, inside in enumerate(np.asarray(problem.covers) > 0):
        (space, time, scale), times = np.exp(log_covariance[index]), PANEL.times[inside]
        in_time = scale**2 * np.exp(-time * np.abs(times[:, None] - times))
        covariance = np.kron(in_time, np.exp(-space * distances))
        density += multivariate_normal.logpdf(fields[min(index, 1), inside].ravel(), cov=covariance)
    for slopes, omega in zip(gamma[:, 0], np.exp(log_omega[:, 0]), strict=True):
        density += multivariate_normal.logpdf(slopes, cov=np.exp(-omega * distances))
    mean = beta[segment, :1] + beta[segment, 1:] * PANEL.covariates.values[..., 0]
    mean += gamma[segment, 0] * PANEL.varying.values[..., 0] + fields.sum(axis=0)
    if latent is not None:
        return density + norm.logpdf(latent - mean).sum()
    return density + norm.logcdf(np.where(PANEL.levels == 2, mean, -mean))[PANEL.levels > 0].sum()


def differences(function, vector, moves):
    steps = 1e-6 * np.eye(len(vector))[moves]
    return np.array([function(vector + step) - function(vector - step) for step in steps]) / 2e-6


def test_the_density_is_the_posteriors_times_the_jacobian(case):
    values, target, start, moves, unravel = case

    def at(vector):
        return jax.device_get(evaluate(target, unravel(vector)))

    def flat_values(vector):
        drawn = at(vector)[1]
        fields = drawn["fields"][0], drawn["fields"][1, FIRST:]
        theta = drawn["beta"], drawn["gamma"].mean(axis=-1)
        return np.concatenate([*theta, drawn["log_covariance"], *fields], axis=None)

    def size(drawn):
        _, decay, scale = np.exp(drawn["log_covariance"].T)
        return np.sqrt(scale**2 @ -np.expm1(-2 * decay))

    def excess(vector):
        density, drawn = at(vector)
        factor = size(drawn) / size(values)  # by which π grows, since both its bins are outer
        latent = factor * values["latent"] if target.given_latent else None
        scaled = 0 if latent is None else latent.size
        jacobian = np.linalg.slogdet(differences(flat_values, vector, moves))[1]
        del drawn["log_gaps"]
        dense = dense_log_posterior(target.problem, latent, values["log_omega"], **drawn)
        return density - dense - jacobian - scaled * np.log(factor)

    for name, value in at(start)[1].items():
        np.testing.assert_allclose(value, values[name], atol=1e-9)
    other = start + 0.3 * moves * np.random.default_rng(0).standard_normal(len(start))
    assert abs(at(other)[0] - at(start)[0]) > 1
    assert excess(other) == pytest.approx(excess(start), abs=1e-4)


def test_the_force_is_nearly_the_gradient(case):
    _, target, start, moves, unravel = case
    force = np.asarray(ravel_pytree(force_at(target, unravel(start))[0])[0])
    gradient = differences(lambda x: float(evaluate(target, unravel(x))[0]), start, moves)
    np.testing.assert_allclose(force[moves], gradient, atol=0.01 * np.abs(gradient).max())
    assert not force[~moves].any()


def test_the_table_follows_two_close_sites_until_they_are_independent():
    inputs = Inputs.of(PANEL, PRIOR, CHANGEPOINTS)
    line = np.array([0.0, 1.0, 300.0, 700.0, 1200.0])
    distances = np.abs(line[:, None] - line)
    levels = np.ones((2, len(line)), int)
    inputs = inputs._replace(distances=distances, typical_distance=500.0, levels=levels)
    with jax.enable_x64():
        basis = jax.tree.map(lambda both: jax.numpy.asarray(both[0]), Basis.of(inputs))
        found = [basis.sd(np.log(decay)) ** 2 for decay in (0.5, 2.0, 50.0)]
    rotation = np.asarray(basis.rotation)
    expected = [np.diag(rotation.T @ np.exp(-x * distances) @ rotation) for x in (0.5, 2.0, 50.0)]
    np.testing.assert_allclose(found, expected, rtol=0.01)
