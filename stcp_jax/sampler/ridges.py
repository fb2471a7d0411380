"""Moves along directions that the likelihood does not see."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.model.autoregression import sample_tridiagonal
from stcp_jax.model.laws import cutpoints_from
from stcp_jax.model.ordinal import bin_edges, truncated_quantile
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import Info, State, field_prior, field_values, shift_field

_SHIFT_PASSES = 8
# Weaker components lie near or below the noise, where the fields' own draws mix well.
_TRADED_COMPONENTS = 24


def shift_levels(key: Array, state: State, problem: Problem) -> tuple[State, Info]:
    """Raise or lower each time slice of a field and of π together, as far as the bins allow.

    Where all sites share an outer level the data bound that slice on one side only, and
    alternating π with the field would cross it in steps the size of the noise.
    """
    lower, upper = bin_edges(cutpoints_from(state.log_gaps), problem.levels)
    parity = jnp.arange(len(lower)) % 2

    def shift(state: State, inputs: tuple[Array, Array]) -> tuple[State, None]:
        uniforms, field = inputs
        basis, variances, steps = field_prior(state, problem, field)
        weights = basis @ (basis.sum(axis=0) / variances)
        # The weighted mean over sites is an autoregression, independent of the rest of the field.
        start = field_values(state, problem, field) @ weights / weights.sum()
        floor = start + jnp.minimum(jnp.max(lower - state.latent, axis=1), 0)
        ceiling = start + jnp.maximum(jnp.min(upper - state.latent, axis=1), 0)
        diagonal, coupling = steps.precision()
        sd = lax.rsqrt(diagonal * weights.sum())
        movable = (problem.covers[field] > 0) & (floor < ceiling)

        def alternate(half: int, level: Array) -> Array:
            mean = -(coupling * jnp.roll(level, 1) + jnp.roll(coupling * level, -1)) / diagonal
            score = truncated_quantile(uniforms[half], (floor - mean) / sd, (ceiling - mean) / sd)
            return jnp.where(movable & (parity == half % 2), mean + sd * score, level)

        change = (lax.fori_loop(0, 2 * _SHIFT_PASSES, alternate, start) - start)[:, None]
        state = shift_field(state, problem, field, jnp.broadcast_to(change, lower.shape))
        return state._replace(latent=state.latent + change), None

    uniforms = jax.random.uniform(key, (problem.n_fields, 2 * _SHIFT_PASSES, len(lower)))
    return lax.scan(shift, state, (uniforms, jnp.arange(problem.n_fields)))[0], Info.clean()


def trade_fields(key: Array, state: State, problem: Problem) -> tuple[State, Info]:
    """Draw how the strongest spatial components of U + V are split between U and each V."""
    if problem.n_fields == 1:
        return state, Info.clean()
    shared_basis, shared_variances, shared_steps = field_prior(state, problem, 0)
    shared_diagonal, shared_coupling = shared_steps.precision()

    def trade(state: State, inputs: tuple[Array, Array]) -> tuple[State, None]:
        noise, field = inputs
        basis, variances, steps = field_prior(state, problem, field)
        basis, sd = basis[:, -_TRADED_COMPONENTS:], jnp.sqrt(variances[-_TRADED_COMPONENTS:])
        # Patterns in which V's spatial precision is the identity and U's is diagonal.
        in_shared = shared_basis.T @ (basis * sd)
        shared_dual = in_shared / shared_variances[:, None]
        ratios, turn = jnp.linalg.eigh(in_shared.T @ shared_dual)
        ratios = jnp.maximum(ratios, 0)

        covers = problem.covers[field]
        linear = shared_steps.solve(state.fields[0] @ (shared_basis @ (shared_dual @ turn)))
        linear -= steps.solve(field_values(state, problem, field) @ ((basis / sd) @ turn))
        diagonal, coupling = steps.precision()
        linked = shared_coupling * covers * jnp.roll(covers, 1)
        amounts = sample_tridiagonal(
            diagonal[:, None] + shared_diagonal[:, None] * ratios,
            coupling[:, None] + linked[:, None] * ratios,
            linear,
            noise,
        )
        change = (amounts * covers[:, None]) @ ((basis * sd) @ turn).T
        return state._replace(fields=state.fields + jnp.stack([-change, change])), None

    n_times, n_sites = state.latent.shape
    shape = (problem.n_fields - 1, n_times, min(n_sites, _TRADED_COMPONENTS))
    inputs = (jax.random.normal(key, shape), jnp.arange(1, problem.n_fields))
    return lax.scan(trade, state, inputs)[0], Info.clean()
