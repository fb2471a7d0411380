"""Fitting the pseudo-likelihood, the mass and the step to the trajectories of warm-up.

The pseudo-likelihood is the variational one (Opper and Archambeau, 2009), with its precision
pooled over the sites: τ = E[ℓ'²] and ỹ = E[mean] + E[ℓ'] / τ, where ℓ is a cell's log likelihood.
The parameters' mass comes from E[g·g'] of their gradient g, which is their mean Hessian.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import HamiltonianTuning, Moments, PseudoLikelihood, State
from stcp_jax.sampler.whitening.target import Parameters

_ACCEPTANCE = 0.8
_FIRST_STEP, _STEPS = 0.1, (0.01, 0.6)
_DURATION, _MOST_STEPS = 10.0, 100  # of a trajectory, where z has a period of 2π
_DIVERGED = -10.0  # a log ratio below which a trajectory says nothing about the posterior
# The mean curvature overstates how tightly a bin's edge holds a cell.
_PRECISION_SHARE, _LEAST_PRECISION = 0.6, 0.03
# The fields are stiffer than their unit mass, so the parameters can be lighter than their Hessian.
# The least mass keeps the steps stable when a weak field grows strong.
_MASS_SHARE, _LEAST_MASS, _LEAST_MASS_A_CELL = 0.25, 3.0, 0.008


def initial_tuning(state: State, problem: Problem) -> HamiltonianTuning | None:
    """A cautious one, which a few trajectories will replace."""
    if problem.basis is None:
        return None
    parameters = Parameters.of(state)
    size, zero = parameters.size(), jnp.zeros(())
    guess = Moments(
        jnp.eye(len(parameters.flat())) * state.latent.size,
        jnp.exp(state.log_gaps) / size,
        state.latent / size,
        jnp.zeros_like(state.latent),
        jnp.full(len(state.latent), 0.2) * size**2,
    )
    return _fitted(guess, zero + _FIRST_STEP, zero, problem)


def adapt(tuning: HamiltonianTuning, problem: Problem) -> HamiltonianTuning:
    """Take in the latest trajectory, once. The k-th weighs k², so the first are soon lost."""
    is_new = ~jnp.isnan(tuning.log_ratio)
    count = tuning.n_trajectories + is_new
    moments = jax.tree.map(
        lambda old, new: jnp.where(
            tuning.log_ratio > _DIVERGED, old + 3 / (count + 3) * (new - old), old
        ),
        tuning.moments,
        tuning.latest,
    )
    # Robbins and Monro's search for the step that is accepted as often as is wanted.
    excess = jnp.where(is_new, jnp.exp(jnp.minimum(tuning.log_ratio, 0)) - _ACCEPTANCE, 0)
    step = jnp.clip(tuning.step * jnp.exp(excess * 10 / (count + 10)), *_STEPS)
    return _fitted(moments, step, count, problem)


def _fitted(moments: Moments, step: Array, count: Array, problem: Problem) -> HamiltonianTuning:
    assert problem.basis is not None
    curvature = moments.curvature + _LEAST_PRECISION * moments.curvature.mean() + 1e-6
    precision = _PRECISION_SHARE * curvature
    observed = moments.mean + moments.slope / (precision[:, None] * problem.basis.weights)
    gaps = moments.gaps[:, None, None]
    inner = jnp.clip((observed - jnp.cumsum(gaps, axis=0)) / gaps + 1, 0, 1)
    outer = observed - jnp.sum(inner * gaps, axis=0)
    parts = jnp.concatenate([outer[None], inner]) @ problem.basis.rotation

    products = moments.gradient_products
    cells = jnp.repeat(problem.covers.sum(axis=1) * problem.levels.shape[1], 3)
    least = _LEAST_MASS + _LEAST_MASS_A_CELL * jnp.pad(cells, (len(products) - len(cells), 0))
    mass = _MASS_SHARE * products + jnp.diag(0.001 * jnp.diag(products) + least)
    root = solve_triangular(jnp.linalg.cholesky(mass), jnp.eye(len(mass)), lower=True).T
    n_steps = jnp.minimum(jnp.ceil(_DURATION / step), _MOST_STEPS).astype(jnp.int32)
    pseudo, unused = PseudoLikelihood(precision, parts), jax.tree.map(jnp.zeros_like, moments)
    return HamiltonianTuning(pseudo, root, step, n_steps, moments, count, unused, count * jnp.nan)
