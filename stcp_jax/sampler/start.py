"""Dispersed starting points."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.runtime.scopes import kernel_numerics
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import State, overall_scale
from stcp_jax.sampler.tuning import joint_lines, tuning_for
from stcp_jax.sampler.whitening.adaptation import initial_tuning


class Centre(NamedTuple):
    """Where to scatter starts, if the posterior has modes that a chain cannot cross between."""

    log_covariance: Array
    log_gaps: Array


@kernel_numerics()
def dispersed_state(key: Array, problem: Problem, centre: Centre | None = None) -> State:
    """A random state with fields of 0, and π somewhere inside each bin.

    Decays scatter about the scale of the map and not over their prior, whose bulk may lie on
    the plateau where sites are independent and from which a chain is slow to return.
    """
    n_times, n_varying, n_sites = problem.varying.shape
    shapes = [(problem.n_fields, 3), (problem.n_segments, n_varying), (problem.n_levels - 2,)]
    shapes += [(problem.n_segments, problem.fixed.shape[1]), (n_times, n_sites)]
    sizes = [math.prod(shape) for shape in shapes]
    ends = [sum(sizes[: i + 1]) for i in range(len(sizes))]
    uniforms = jnp.split(jax.random.uniform(key, (ends[-1],), minval=-1, maxval=1), ends[:-1])
    covariance, omega, gaps, beta, within = map(jnp.reshape, uniforms, shapes)

    priors, log_decay = problem.priors, -jnp.log(problem.typical_distance)
    if centre is None:
        log_covariance = jnp.stack([log_decay, math.log(0.2), 0.0])
        log_covariance += covariance * jnp.array([1.5, 1.0, 0.7])
        log_gaps = priors.gap.clip(math.log(1.5) + gaps / 2)
    else:
        log_covariance = centre.log_covariance + covariance / 2
        log_gaps = priors.gap.clip(centre.log_gaps + gaps / 3)
    widths = jnp.concatenate([jnp.full(2, 2.0), jnp.exp(log_gaps), jnp.full(1, 2.0)])
    tops = jnp.cumsum(widths) - 4.0
    latent = tops[problem.levels] - widths[problem.levels] * (0.5 + 0.49 * within)
    typical = jnp.sum(latent * (problem.levels > 0)) / jnp.maximum(jnp.sum(problem.levels > 0), 1)
    return completed_state(
        problem,
        latent=jnp.where(problem.levels > 0, latent, typical + within),
        log_gaps=log_gaps,
        beta=beta.at[:, 0].add(typical),
        gamma=jnp.zeros((problem.n_segments, n_varying, n_sites)),
        log_omega=priors.slope_decay.clip(log_decay + 1.5 * omega),
        fields=jnp.zeros((2, n_times, n_sites)),
        log_covariance=priors.field.clip(log_covariance),
    )


@kernel_numerics()
def completed_state(problem: Problem, **values: Array) -> State:
    """The state with these values of the model's quantities, the fields by site."""
    values["fields"] = problem.space.from_sites(values["fields"])
    spectra = lax.map(problem.space.spectrum, values["log_covariance"][:, 0])
    scale = overall_scale(values["log_gaps"], values["latent"])
    tuning = tuning_for(values["log_covariance"], spectra.values, scale, problem)
    lines = joint_lines(values["log_covariance"], spectra.values, problem)
    state = State(**values, spectra=spectra, tuning=tuning, joint_lines=lines, hamiltonian=None)
    return state._replace(hamiltonian=initial_tuning(state, problem))
