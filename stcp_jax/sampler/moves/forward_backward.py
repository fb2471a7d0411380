"""Forward filtering, backward sampling of one whole field (Carter and Kohn, 1994).

With r = π − x'θ − the other field, so that r = f + N(0, I):

    f | r ~ N((I + K⁻¹)⁻¹ r, (I + K⁻¹)⁻¹)

In the spatial eigenbasis that is one scalar autoregression a component. The field's covariance and
the coefficients that it could stand in for are drawn just before, with f integrated out, so the
order of the steps matters (van Dyk and Park, 2008). Draws one field of `fields` (2, time, site).
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from stcp_jax.sampler.moves.collapsed_covariance import draw_covariance
from stcp_jax.sampler.moves.collapsed_regression import (
    Collapsed,
    draw_all_coefficients,
    draw_segment_coefficients,
)
from stcp_jax.sampler.moves.group_scale import rescale
from stcp_jax.sampler.moves.noncentred_decay import noncentred_decay_move
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import (
    Info,
    State,
    field_filter,
    field_values,
    latent_mean,
    layer,
    shift_field,
)


def update_fields(key: Array, state: State, problem: Problem) -> tuple[State, Info]:
    """Update U and then each V."""
    # In a batch, every chain would pay for the eigendecompositions of both branches of each
    # conditional, and of the longest slice.
    return sequential_vmap(_update_in_turn)(key, state, problem)


def _update_in_turn(key: Array, state: State, problem: Problem) -> tuple[State, Info]:
    state, failed = lax.scan(
        lambda state, inputs: update_field(inputs[0], state, problem, inputs[1]),
        state,
        (jax.random.split(key, problem.n_fields), jnp.arange(problem.n_fields)),
    )
    return state, Info.counting(failed)


def update_field(key: Array, state: State, problem: Problem, field: Array) -> tuple[State, Array]:
    """A field's covariance, then the coefficients, then the field itself.

    The field is integrated out until the last draw. With U, the cutpoints move too.
    """
    keys = jax.random.split(key, 4)
    # Field 0 opens U's layer and field 1 that of the Vs, which are all redrawn next.
    state, lost = lax.cond(
        field == state.tuning.dominant_layer,
        lambda: _move_under_dominant(keys[3], state, problem),
        lambda: (state, Info.clean().failed_slices),
    )
    noise = (state.latent - latent_mean(state, problem)) * problem.covers[field][:, None]
    residual = noise + field_values(state, problem, field)
    state, failed = draw_covariance(keys[0], state, problem, field, residual)

    basis, kalman = field_filter(state, problem, field)
    collapsed = Collapsed(residual, basis, kalman, problem.covers[field])
    segment = field - 1 + problem.first_with_field
    branches = [
        lambda: draw_all_coefficients(keys[1], state, problem, collapsed),
        lambda: draw_segment_coefficients(keys[1], state, problem, collapsed, segment),
    ]
    state, rotated, stuck = lax.switch(layer(field), branches[: problem.n_fields])
    drawn = kalman.sample(rotated, jax.random.normal(keys[2], rotated.shape)) @ basis.T
    state = shift_field(state, problem, field, drawn - field_values(state, problem, field))
    return state, Info.counting(lost, failed, stuck).failed_slices


def _move_under_dominant(key: Array, state: State, problem: Problem) -> tuple[State, Array]:
    """The moves that integrate out a whole layer: U, or every V at once."""
    moves = [rescale] * problem.free_scales + [noncentred_decay_move] * (problem.n_fields > 1)
    failures = Info.clean().failed_slices
    for move, move_key in zip(moves, jax.random.split(key), strict=False):
        state, failed = move(move_key, state, problem)
        failures += failed
    return state, failures
