"""Hamiltonian Monte Carlo on the parameters and the whitened fields, with π integrated out.

    H = −log p(w, z) + p_w' M⁻¹ p_w / 2 + p_z' p_z / 2

w (parameter,) holds the cutpoints, the fixed coefficients and every field's ψ, and z (2, time,
component) the fields, as `whitening/target.py` sets out. Holding z while w moves is the partially
non-centred move of Murray and Adams (2010). The leapfrog is reversible and keeps volume under any
force that depends only on the position (Neal, 2011), so the force is rough and in float32. Only the
Metropolis test needs the true density.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.sampler.moves.data_augmentation import update_latent
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import HamiltonianTuning, Info, Moments, State
from stcp_jax.sampler.whitening.target import Point, Target


def hamiltonian_move(key: Array, state: State, problem: Problem) -> tuple[State, Info]:
    """One trajectory, then π given its end. Nothing, if the problem has no basis for it."""
    tuning = state.hamiltonian
    if tuning is None:
        return state, Info.clean()
    normal_key, uniform_key, latent_key = jax.random.split(key, 3)
    target = Target.of(state, problem)
    start = target.whiten(state.fields)
    normals = jax.random.normal(normal_key, (start.parameters.size + state.fields.size,))
    for_fields = normals[start.parameters.size :].reshape(state.fields.shape)
    momentum = Point(
        normals[: start.parameters.size],
        (for_fields[0], for_fields[1] * problem.layer_covers(jnp.ones((), int))[:, None]),
    )
    jitter, threshold = jax.random.uniform(uniform_key, (2,))
    # Now and then the step is much shorter, so a chain still moves where its tuning does not fit.
    stretch = 1.25 * jnp.cbrt(jitter)
    end, end_momentum, moments = _trajectory(target, tuning, start, momentum, stretch)

    densities, fields = lax.map(target.evaluate, jax.tree.map(lambda *x: jnp.stack(x), start, end))
    kinetic = jax.tree.map(lambda new, old: jnp.sum(new**2 - old**2) / 2, end_momentum, momentum)
    log_ratio = densities[1] - densities[0] - sum(jax.tree.leaves(kinetic))
    log_ratio = jnp.where(jnp.isfinite(log_ratio), log_ratio, -jnp.inf)

    def accepted() -> State:
        moved = target.parameters(end)
        return state._replace(
            log_gaps=moved.log_gaps,
            beta=moved.beta * moved.size(),
            fields=fields[1],
            log_covariance=moved.log_covariance,
            spectra=lax.map(problem.space.spectrum, moved.log_covariance[:, 0]),
        )

    state = lax.cond(jnp.log(threshold) < log_ratio, accepted, lambda: state)
    state = state._replace(hamiltonian=tuning._replace(latest=moments, log_ratio=log_ratio))
    return update_latent(latent_key, state, problem)


def _cast(tree: Any, dtype: Any) -> Any:
    return jax.tree.map(
        lambda x: x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree
    )


def _trajectory(
    target: Target, tuning: HamiltonianTuning, start: Point, momentum: Point, stretch: Array
) -> tuple[Point, Point, Moments]:
    """The end, its momentum, and means along the way. M⁻¹ = root·root', and p_w is whitened."""
    rough, dtype, root = (
        _cast(target, jnp.float32),
        start.parameters.dtype,
        tuning.inverse_mass_root,
    )
    n_steps, step = tuning.n_steps, stretch * tuning.step

    def leap(index: Array, current: tuple[Point, Point, Moments]) -> tuple[Point, Point, Moments]:
        """The first only kicks, so that the force is compiled once."""
        point, momentum, sums = current
        drift = jnp.where(index > 0, step, 0.0)
        kick = jnp.where((index > 0) & (index < n_steps), step, step / 2)
        velocity = momentum._replace(parameters=root @ momentum.parameters)
        point = jax.tree.map(lambda x, v: x + drift * v, point, velocity)
        force, mean, slope = _cast(rough.force(_cast(point, jnp.float32)), dtype)
        whitened = force._replace(parameters=force.parameters @ root)
        momentum = jax.tree.map(lambda p, f: p + kick * f, momentum, whitened)
        parameters = target.parameters(point)
        size = parameters.size()
        seen = Moments(
            jnp.outer(force.parameters, force.parameters),
            jnp.exp(parameters.log_gaps) / size,
            mean / size,
            slope * size,
            slope**2 @ (1 / target.basis.weights) * size**2 / slope.shape[1],
        )
        return point, momentum, jax.tree.map(jnp.add, sums, seen)

    zeros = jax.tree.map(jnp.zeros_like, tuning.latest)
    end, momentum, sums = lax.fori_loop(0, n_steps + 1, leap, (start, momentum, zeros))
    return end, momentum, jax.tree.map(lambda total: total / (n_steps + 1), sums)
