from dataclasses import replace

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.stats import multivariate_normal, norm

from stcp_jax.runtime.compiling import jit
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


@pytest.fixture(scope="module")
def case():
    """A draw, the target, its point as a vector, which entries move, and the way back."""
    values = {name: value[0] for name, value in draw_joint(PANEL, PRIOR, 1, 0).items()}
    values["log_gaps"] = np.zeros(0)

    def build(problem, values):
        target = Target.of(completed_state(problem, **values), problem)
        return target, target.whiten(values["fields"])

    with jax.enable_x64():
        target, point = jit(build)(Problem.of(PANEL, CHANGEPOINTS, PRIOR, hamiltonian=True), values)
        vector, unravel = ravel_pytree(point)
        moves = np.ones(len(vector), bool)
        moves[-PANEL.levels.size :][: FIRST * PANEL.n_sites] = False
        yield values, target, np.asarray(vector), moves, unravel


@jit
def model_values(target, point):
    parameters, (density, fields) = target.parameters(point), target.evaluate(point)
    return density, parameters.size() * parameters.beta, parameters.log_covariance, fields


def dense_log_posterior(problem, gamma, beta, log_covariance, fields):
    distances, segment = PANEL.distances(), np.asarray(problem.segment)
    density = norm.logpdf(beta).sum() + float(
        problem.priors.field.log_density(log_covariance).sum()
    )
    for index, inside in enumerate(np.asarray(problem.covers) > 0):
        (space, time, scale), times = np.exp(log_covariance[index]), PANEL.times[inside]
        in_time = scale**2 * np.exp(-time * np.abs(times[:, None] - times))
        covariance = np.kron(in_time, np.exp(-space * distances))
        density += multivariate_normal.logpdf(fields[min(index, 1), inside].ravel(), cov=covariance)
    mean = beta[segment, :1] + beta[segment, 1:] * PANEL.covariates.values[..., 0]
    mean += gamma[segment, 0] * PANEL.varying.values[..., 0] + fields.sum(axis=0)
    return density + norm.logcdf(np.where(PANEL.levels == 2, mean, -mean))[PANEL.levels > 0].sum()


def differences(function, vector, moves):
    steps = 1e-6 * np.eye(len(vector))[moves]
    return np.array([function(vector + step) - function(vector - step) for step in steps]) / 2e-6


def test_the_density_is_the_posteriors_times_the_jacobian(case):
    values, target, start, moves, unravel = case

    def at(vector):
        return [np.asarray(part) for part in model_values(target, unravel(vector))]

    def flat_values(vector):
        _, beta, log_covariance, fields = at(vector)
        return np.concatenate([beta, log_covariance, fields[0], fields[1, FIRST:]], axis=None)

    def excess(vector):
        density, *drawn = at(vector)
        jacobian = np.linalg.slogdet(differences(flat_values, vector, moves))[1]
        return density - dense_log_posterior(target.problem, values["gamma"], *drawn) - jacobian

    np.testing.assert_allclose(at(start)[-1], values["fields"], atol=1e-9)
    other = start + 0.3 * moves * np.random.default_rng(0).standard_normal(len(start))
    assert abs(at(other)[0] - at(start)[0]) > 1
    assert excess(other) == pytest.approx(excess(start), abs=1e-4)


def test_the_force_is_nearly_the_gradient(case):
    _, target, start, moves, unravel = case
    force = np.asarray(ravel_pytree(jit(Target.force)(target, unravel(start))[0])[0])
    gradient = differences(lambda x: float(model_values(target, unravel(x))[0]), start, moves)
    np.testing.assert_allclose(force[moves], gradient, atol=0.01 * np.abs(gradient).max())
    assert not force[~moves].any()
