"""A field's decays and scale, by slice sampling with that field integrated out (Liu, 1994).

    p(ψ | r) ∝ p(ψ) · N(r; 0, K(ψ) + I),    r = π − x'θ − the other field

The density comes from the Kalman filter's prediction errors, by (time, component). Draws one row of
`log_covariance` (field, 3).
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.model.space import Spectrum
from stcp_jax.sampler.moves.screening import screened_step
from stcp_jax.sampler.moves.slice import slice_step
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import State, spectrum_of, with_spectrum
from stcp_jax.statespace.autoregression import Filter, Steps


class _Point(NamedTuple):
    log_covariance: Array
    spectrum: Spectrum
    rotated: Array  # the residual in the spectrum's eigenbasis


def collapsed_likelihood(
    problem: Problem, field: Array, log_covariance: Array, spectrum: Spectrum, rotated: Array
) -> Array:
    """The log density of a residual that is the field + noise, given in the field's eigenbasis."""
    steps = Steps.of(problem.gaps[field], log_covariance[1])
    kalman = Filter.of(steps, jnp.exp(2 * log_covariance[2]) * spectrum.values)
    return kalman.log_likelihood(rotated, problem.covers[field])


def draw_covariance(
    key: Array, state: State, problem: Problem, field: Array, residual: Array
) -> tuple[State, Array]:
    """Slice along each of the field's directions, where `residual` is that field + noise.

    This leaves the field itself out of date: it must be drawn again before anything reads it.
    Only the first direction moves the spatial decay, so only it needs eigendecompositions, and
    where those are costly its tries are screened.
    """
    space = problem.space

    def log_density(point: _Point) -> Array:
        log_prior = problem.priors.field.log_density(point.log_covariance).sum()
        return log_prior + collapsed_likelihood(problem, field, *point)

    def decomposed(point: _Point) -> _Point:
        spectrum = space.spectrum(point.log_covariance[0])
        return _Point(point.log_covariance, spectrum, residual @ space.basis(spectrum))

    def along(start: _Point, line: Array | int, offset: Array) -> tuple[_Point, Array]:
        moved = start.log_covariance + offset * state.tuning.directions[field, line]
        point = lax.cond(line == 0, decomposed, lambda p: p, _Point(moved, *start[1:]))
        return point, log_density(point)

    def move(current: tuple[_Point, Array], inputs: tuple[Array, Array]) -> tuple[tuple, Array]:
        *moved, failed = slice_step(inputs[0], partial(along, current[0], inputs[1]), *current, 1.0)
        return tuple(moved), failed

    def rough(near: _Point, offset: Array) -> Array:
        moved = start.log_covariance + offset * state.tuning.directions[field, 0]
        return log_density(
            _Point(moved, Spectrum(space.rough_values(moved[0]), None), near.rotated)
        )

    def screen(near: _Point, offsets: Array) -> Array:
        return lax.map(partial(rough, near), offsets)

    spectrum = spectrum_of(state, field)
    start = _Point(state.log_covariance[field], spectrum, residual @ space.basis(spectrum))
    lines = jnp.arange(3 if problem.free_scales else 2)
    keys, current = jax.random.split(key, len(lines)), (start, log_density(start))
    if space.is_costly:
        current = screened_step(keys[0], partial(along, start, 0), screen, *current, 1.0)
        keys, lines = keys[1:], lines[1:]
    (point, _), failed = lax.scan(move, current, (keys, lines))
    return with_spectrum(state, field, point.log_covariance, point.spectrum), failed
