"""One sweep of the published Gibbs sampler, as a pure function."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.model.log_priors import LogPrior
from stcp_jax.model.ordinal import bin_edges, log_interval, truncated_normal
from stcp_jax.model.space import ExactSpace
from stcp_jax.published import conditionals, slices
from stcp_jax.published.state import Problem, State
from stcp_jax.statespace.autoregression import Steps

# In warm-up, each width drifts at this rate toward this multiple of the sampler's last jump.
_ADAPTATION_RATE, _WIDTH_IN_JUMPS = 0.05, 4.0


class Info(NamedTuple):
    log_likelihood: Array  # log f(Y | δ, θ, θ*, U, V, t0), which the harmonic mean averages
    t0_log_conditional: Array


def sweep(key: Array, problem: Problem, state: State, adapt: Array) -> tuple[State, Info]:
    """Update δ, π, θ and ω, θ* and ω*, U and its decays, V and its decays, and then t0.

    `adapt` tunes the slice widths, so it is for warm-up alone.
    """
    keys = jax.random.split(key, 7)
    previous, mean = state.sliced, conditionals.latent_mean(problem, state)
    state = update_cutpoints(keys[0], problem, state, mean)
    lower, upper = bin_edges(jnp.pad(state.sliced.cutpoints, (1, 0)), problem.levels)
    latent = mean + truncated_normal(keys[1], lower - mean, upper - mean)
    log_likelihood = log_interval(lower - mean, upper - mean).sum()

    state = lax.fori_loop(
        0,
        problem.n_segments,
        lambda k, state: update_coefficients(keys[2 + k], problem, state, k, latent),
        state,
    )
    state = lax.fori_loop(
        0,
        problem.n_segments,
        lambda k, state: update_field(keys[4 + k], problem, state, k, latent),
        state,
    )
    log_conditional = conditionals.t0_log_conditional(problem, state, latent)

    def adapted(width: Array, old: Array, new: Array) -> Array:
        return width + adapt * _ADAPTATION_RATE * (_WIDTH_IN_JUMPS * jnp.abs(new - old) - width)

    state = state._replace(
        t0=jax.random.categorical(keys[6], log_conditional),
        widths=jax.tree.map(adapted, state.widths, previous, state.sliced),
    )
    return state, Info(log_likelihood, log_conditional)


def update_cutpoints(key: Array, problem: Problem, state: State, mean: Array) -> State:
    """Each of δ2, δ3, ... in turn."""
    n_free = len(state.sliced.cutpoints)
    if not n_free:
        return state
    means = mean.ravel()[problem.by_level]

    def update(j: Array, edges: Array) -> Array:
        density = slices.cutpoint_density(problem, means, edges, j)
        width = state.widths.cutpoints[j - 2]
        return edges.at[j].set(
            slices.slice_draw(jax.random.fold_in(key, j), density, edges[j], width)
        )

    edges = jnp.r_[-jnp.inf, 0.0, state.sliced.cutpoints, jnp.inf]
    cutpoints = lax.fori_loop(2, 2 + n_free, update, edges)[2:-1]
    return state._replace(sliced=state.sliced._replace(cutpoints=cutpoints))


def update_coefficients(
    key: Array, problem: Problem, state: State, k: Array, latent: Array
) -> State:
    """Segment `k`'s coefficients, then the decay of each of its varying slopes."""
    n_fixed, n_varying = state.fixed.shape[1], state.varying.shape[1]
    noise = jax.random.normal(key, (n_fixed + state.varying[0].size,))
    fixed, varying = conditionals.draw_coefficients(problem, state, k, latent, noise)
    state = state._replace(
        fixed=state.fixed.at[k].set(fixed), varying=state.varying.at[k].set(varying)
    )

    def update_decay(h: Array, state: State) -> State:
        gamma = varying[h, None] / jnp.sqrt(problem.kappa)
        likelihood = slices.spatial_log_likelihood(problem.distances, gamma, 1)
        own_key = jax.random.fold_in(key, h)
        return _update_decay(own_key, state, "slope_decay", (k, h), problem.slope_decay, likelihood)

    def update_if_kept(h: Array, state: State) -> State:
        return lax.cond(problem.kept[k, n_fixed + h], update_decay, lambda _, same: same, h, state)

    return lax.fori_loop(0, n_varying, update_if_kept, state) if n_varying else state


def update_field(key: Array, problem: Problem, state: State, k: Array, latent: Array) -> State:
    """U (`k` = 0) or V (`k` = 1), then its decay in time, then its decay in space."""
    noise_key, time_key, space_key = jax.random.split(key, 3)
    space = ExactSpace(problem.distances)
    spectrum = space.spectrum(state.sliced.space_decay[k])
    variances, vectors = spectrum.values, space.basis(spectrum)
    field = state.fields[k]
    residual = latent - conditionals.latent_mean(problem, state) + field
    rotated = conditionals.draw_slices(
        Steps.of(problem.gaps, state.sliced.time_decay[k]),
        variances,
        field @ vectors,
        residual @ vectors,
        conditionals.is_after(problem, k * state.t0),
        jax.random.normal(noise_key, field.shape),
    )
    field = rotated @ vectors.T
    state = state._replace(fields=state.fields.at[k].set(field))

    likelihood = slices.temporal_log_likelihood(problem, rotated * lax.rsqrt(variances))
    state = _update_decay(time_key, state, "time_decay", k, problem.time_decay, likelihood)

    innovations = slices.whitened_innovations(problem, field, state.sliced.time_decay[k])
    likelihood = slices.spatial_log_likelihood(
        problem.distances, innovations, problem.counted.sum()
    )
    return _update_decay(space_key, state, "space_decay", k, problem.space_decay, likelihood)


def _update_decay(
    key: Array,
    state: State,
    name: str,
    index: Array | tuple[Array, Array],
    prior: LogPrior,
    log_likelihood: slices.LogDensity,
) -> State:
    values, widths = getattr(state.sliced, name), getattr(state.widths, name)
    draw = slices.slice_draw(
        key, lambda x: prior.log_density(x) + log_likelihood(x), values[index], widths[index]
    )
    return state._replace(sliced=state.sliced._replace(**{name: values.at[index].set(draw)}))
