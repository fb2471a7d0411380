"""Exact algebra for a field in its spatial eigenbasis, in time linear in the number of steps.

There each component f[:, a] is a stationary autoregression of variance `variances[a]`, seen as
f + unit noise, so a scalar Kalman filter does the work of a factorisation in time.
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.model.covariance import ar_step
from stcp_jax.runtime.compiling import recur


class Steps(NamedTuple):
    """f[t] = c[t] · f[t−1] + an innovation, which has the share 1 − c[t]² of the variance."""

    ar_coefficient: Array
    innovation_share: Array

    @classmethod
    def of(cls, gaps: Array, log_decay: Array) -> Self:
        """`gaps[t]` is the time since the point before; an infinite gap starts afresh."""
        return cls(*ar_step(jnp.exp(log_decay) * gaps))

    def precision(self) -> tuple[Array, Array]:
        """The inverse correlation's diagonal, and its entries between t−1 and t."""
        c, share = self
        return 1 / share + _next(c**2 / share), -c / share

    def solve(self, series: Array) -> Array:
        """The inverse correlation times the (time, component) `series`."""
        c, share = (part[:, None] for part in self)
        weighted = (series - c * jnp.roll(series, 1, axis=0)) / share
        return weighted - _next(c * weighted)


class Filter(NamedTuple):
    """A Kalman filter's variances, which do not depend on the observations."""

    steps: Steps
    innovation_variance: Array  # (time, component): the variance added at each step
    predicted: Array  # (time, component): the variance of f[t] given the past

    @classmethod
    def of(cls, steps: Steps, variances: Array) -> Self:
        def step(filtered: Array, inputs: Steps) -> tuple[Array, Array]:
            predicted = inputs.ar_coefficient**2 * filtered + inputs.innovation_share * variances
            return predicted / (1 + predicted), predicted

        predicted = recur(step, jnp.zeros_like(variances), steps)[1]
        return cls(steps, steps.innovation_share[:, None] * variances, predicted)

    @property
    def gain(self) -> Array:
        """The Kalman gain, which under unit noise is also the filtered variance."""
        return self.predicted / (1 + self.predicted)

    def innovations(self, series: Array) -> Array:
        """One-step prediction errors of a (time, component) series."""

        def step(filtered: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
            c, gain, observed = inputs
            error = observed - c * filtered
            return observed - (1 - gain) * error, error

        inputs = (self.steps.ar_coefficient, self.gain, series)
        return recur(step, jnp.zeros_like(series[0]), inputs)[1]

    def whiten(self, series: Array) -> Array:
        """Innovations at unit variance: their inner products are those under Cov(f + noise)⁻¹."""
        return self.innovations(series) * lax.rsqrt(1 + self.predicted)

    def log_likelihood(self, series: Array, counted: Array) -> Array:
        """log p(series) over the `counted` time points, up to a constant."""
        return innovations_log_density(self.innovations(series), 1 + self.predicted, counted)

    def sample(self, series: Array, noise: Array) -> Array:
        """A draw of f given the series, from standard normal `noise`; its mean if that is 0."""
        filtered = series - self.innovations(series) / (1 + self.predicted)
        c = _next(self.steps.ar_coefficient)[:, None]
        ahead = jnp.roll(self.predicted, -1, axis=0)
        kept = jnp.where(c > 0, jnp.roll(self.innovation_variance, -1, axis=0) / ahead, 1.0)
        own = kept * filtered + jnp.sqrt(kept * self.gain) * noise
        return _backward(c * self.gain / ahead, own)


def innovations_log_density(errors: Array, variances: Array, counted: Array) -> Array:
    """Of independent (time, component) errors at the `counted` times, up to a constant."""
    counted = counted[:, None] > 0
    squares = jnp.where(counted, errors**2 / variances, 0.0).sum(axis=0)
    # Logarithms would take most of the time, so a few variances are multiplied first.
    group = 8 if variances.dtype == jnp.float64 else 3
    factors = jnp.where(counted, variances, 1.0)
    factors = jnp.pad(factors, ((0, -len(factors) % group), (0, 0)), constant_values=1.0)
    products = math.prod(jnp.split(factors, group))
    return -(squares + jnp.log(products).sum(axis=0)).sum() / 2


def sample_tridiagonal(diagonal: Array, coupling: Array, linear: Array, noise: Array) -> Array:
    """A draw from N(P⁻¹ linear, P⁻¹) for each column, where P[t−1, t] = coupling[t]."""

    def eliminate(before: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        ratio = row[1] / before[0]
        reduced = (row[0] - ratio * row[1], row[2] - ratio * before[1])
        return reduced, reduced

    start = (jnp.full_like(linear[0], jnp.inf), jnp.zeros_like(linear[0]))
    pivots, reduced = recur(eliminate, start, (diagonal, coupling, linear))[1]
    return _backward(-_next(coupling) / pivots, reduced / pivots + noise * lax.rsqrt(pivots))


def _backward(weight: Array, own: Array) -> Array:
    """x[t] = own[t] + weight[t] · x[t+1]."""

    def step(later: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        value = inputs[1] + inputs[0] * later
        return value, value

    return recur(step, jnp.zeros_like(own[0]), (weight, own), reverse=True)[1]


def _next(series: Array) -> Array:
    """series[t+1], and 0 at the end."""
    return jnp.concatenate([series[1:], jnp.zeros_like(series[:1])])
