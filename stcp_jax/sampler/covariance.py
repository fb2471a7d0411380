"""A field's decays and scale, with that field integrated out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.model.autoregression import Filter, Steps
from stcp_jax.model.space import Spectrum
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.slice import slice_step
from stcp_jax.sampler.state import State, spectrum_of

_FREQUENCIES = 32
_DECAY_STEP = 0.1


class _Point(NamedTuple):
    log_covariance: Array
    spectrum: Spectrum
    rotated: Array  # the residual in the spectrum's eigenbasis


def draw_covariance(
    key: Array, state: State, problem: Problem, field: Array, residual: Array
) -> tuple[State, Array]:
    """Slice along each of the field's directions, where `residual` is that field + noise.

    This leaves the field itself out of date: it must be drawn again before anything reads it.
    Only the first direction moves the spatial decay, so only it needs eigendecompositions.
    """
    space = problem.space

    def log_density(point: _Point) -> Array:
        _, log_time_decay, log_scale = point.log_covariance
        steps = Steps.of(problem.gaps[field], log_time_decay)
        kalman = Filter.of(steps, jnp.exp(2 * log_scale) * point.spectrum.values)
        log_prior = problem.laws.field.log_density(point.log_covariance).sum()
        return log_prior + kalman.log_likelihood(point.rotated, problem.covers[field])

    def decomposed(point: _Point) -> _Point:
        spectrum = space.spectrum(point.log_covariance[0])
        if spectrum.vectors is None:
            return point._replace(spectrum=spectrum)
        return _Point(point.log_covariance, spectrum, residual @ spectrum.vectors)

    def move(current: tuple[_Point, Array], inputs: tuple[Array, Array]) -> tuple[tuple, Array]:
        (start, start_density), (key, line) = current, inputs

        def along(offset: Array) -> tuple[_Point, Array]:
            moved = start.log_covariance + offset * state.directions[field, line]
            point = lax.cond(line == 0, decomposed, lambda p: p, _Point(moved, *start[1:]))
            return point, log_density(point)

        point, density, failed = slice_step(key, along, start, start_density, 1.0)
        return (point, density), failed

    spectrum = spectrum_of(state, field)
    start = _Point(state.log_covariance[field], spectrum, residual @ space.basis(spectrum))
    lines = jnp.arange(3 if problem.free_scales else 2)
    (point, _), failed = lax.scan(
        move, (start, log_density(start)), (jax.random.split(key, len(lines)), lines)
    )
    return state._replace(
        log_covariance=state.log_covariance.at[field].set(point.log_covariance),
        spectra=jax.tree.map(
            lambda old, new: old.at[field].set(new), state.spectra, point.spectrum
        ),
    ), failed


def tune_directions(state: State, problem: Problem) -> State:
    """Align each field's slice directions with its conditional density near the current draw.

    The directions are the columns of a Cholesky factor of the inverse Fisher information, taken
    in Whittle's approximation. They change how fast a chain mixes and never what it samples.
    """

    def directions(inputs: tuple[Array, Array, Array]) -> Array:
        (log_space_decay, log_time_decay, log_scale), values, length = inputs
        nearby = problem.space.spectrum(log_space_decay + _DECAY_STEP).values
        cosines = jnp.cos(jnp.pi * (jnp.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES)

        def log_power(log_decay: Array) -> Array:
            carry, fresh = Steps.of(jnp.ones(()), log_decay)
            return jnp.log(fresh / (1 - 2 * carry * cosines + carry**2))

        power, by_time = jax.jvp(log_power, (log_time_decay,), (jnp.ones_like(log_time_decay),))
        by_space = jnp.log(nearby / values) / _DECAY_STEP
        signal_share = jax.nn.sigmoid(2 * log_scale + power[:, None] + jnp.log(values))
        by_scale = 2.0 if problem.free_scales else 0.0
        scores = signal_share * jnp.stack(
            jnp.broadcast_arrays(by_space[None], by_time[:, None], by_scale)
        )
        information = jnp.einsum("iba,jba->ij", scores, scores) * length / (2 * _FREQUENCIES)
        sd = problem.laws.field.sd
        information += jnp.diag(jnp.where(sd > 0, sd, 1.0) ** -2)
        return jnp.linalg.cholesky(jnp.linalg.inv(information)).T

    inputs = (state.log_covariance, state.spectra.values, problem.covers.sum(axis=1))
    return state._replace(directions=lax.map(directions, inputs))
