"""Exact algebra for U + V + unit noise where both fields have the same spatial eigenvectors.

Each component is then a sum of two autoregressions, which a filter with a state of two numbers
integrates out together.
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.runtime.compiling import recur
from stcp_jax.statespace.autoregression import Steps

_Two = tuple[Array, Array]  # of U and of V


class Pair(NamedTuple):
    """The prior of both fields."""

    steps: Steps  # (time, 2); both parts are 0 where V is absent
    owner: Array  # (time,): the row of `variances` that V has
    variances: Array  # (field, component); row 0 is U's

    def in_float32(self) -> Self:
        """Twice as fast. `log_likelihood` still sums in the precision of its factor."""
        steps = Steps(*(part.astype(jnp.float32) for part in self.steps))
        return self._replace(steps=steps, variances=self.variances.astype(jnp.float32))

    def _advance(self, filtered: tuple, steps: Steps, owner: Array) -> tuple[tuple, _Two, Array]:
        """One step of the covariance (uu, uv, vv), its gains, and the innovation's variance."""
        (a, b), shares = steps
        uu = a * a * filtered[0] + shares[0] * self.variances[0]
        uv = a * b * filtered[1]
        vv = b * b * filtered[2] + shares[1] * self.variances[owner]
        with_u, with_v = uu + uv, uv + vv
        total = 1 + with_u + with_v
        gains = with_u / total, with_v / total
        return (
            (uu - gains[0] * with_u, uv - gains[0] * with_v, vv - gains[1] * with_v),
            gains,
            total,
        )

    def innovation_variances(self) -> Array:
        """(time, 2, component)."""
        rows = jnp.stack([0 * self.owner, self.owner], axis=1)
        return self.steps.innovation_share[..., None] * self.variances[rows]

    def accumulate(self, innovations: Array) -> Array:
        """(2, time, component): the fields that these innovations make."""

        def step(before: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            value = row[0][:, None] * before + row[1]
            return value, value

        inputs = (self.steps.ar_coefficient, innovations)
        return recur(step, jnp.zeros_like(innovations[0]), inputs)[1].swapaxes(0, 1)

    def whiten(self, fields: Array) -> Array:
        """(2, time, component): the fields' innovations at unit variance, or 0 where absent."""
        variances = self.innovation_variances().swapaxes(0, 1)
        innovations = fields - self.steps.ar_coefficient.T[..., None] * jnp.roll(fields, 1, axis=1)
        return jnp.where(variances > 0, innovations * lax.rsqrt(variances), 0.0)

    def log_likelihood(self, series: Array, factor: Array | float = 1.0) -> Array:
        """log p(factor × series), up to a constant, in one loop that stores nothing."""

        def step(current: tuple, inputs: tuple) -> tuple[tuple, None]:
            (filtered, means, squares, product, exponents), (steps, owner, seen) = current, inputs
            filtered, gains, total = self._advance(filtered, steps, owner)
            means, error = _correct(means, steps.ar_coefficient, gains, seen)
            product, exponent = jnp.frexp(product * total)  # much cheaper than a logarithm
            return (
                filtered,
                means,
                squares + error**2 / total,
                product,
                exponents + exponent,
            ), None

        zero = jnp.zeros_like(series[0])
        start = ((zero,) * 3, (zero,) * 2, zero, zero + 1, zero.astype(jnp.int32))
        *_, squares, product, exponents = recur(step, start, (self.steps, self.owner, series))[0]
        return -jnp.sum(factor**2 * squares + jnp.log(product) + math.log(2) * exponents) / 2


class PairFilter(NamedTuple):
    """The filter's variances, which do not depend on the observations."""

    prior: Pair
    gains: _Two  # (time, component) each
    total: Array

    @classmethod
    def of(cls, prior: Pair) -> Self:
        def step(filtered: tuple, inputs: tuple) -> tuple[tuple, tuple]:
            filtered, gains, total = prior._advance(filtered, *inputs)
            return filtered, (gains, total)

        start = (jnp.zeros_like(prior.variances[0]),) * 3
        return cls(prior, *recur(step, start, (prior.steps, prior.owner))[1])

    def innovations(self, series: Array) -> Array:
        start = (jnp.zeros_like(series[0]),) * 2
        inputs = (self.prior.steps.ar_coefficient, self.gains, series)
        return recur(lambda means, row: _correct(means, *row), start, inputs)[1]

    def whiten(self, series: Array) -> Array:
        """Innovations at unit variance: their inner products are those under the inverse."""
        return self.innovations(series) * lax.rsqrt(self.total)

    def _slopes(self, weighted: Array) -> Array:
        """(time, 2, component): the log likelihood's slopes in the fields' innovations, from the
        filter's innovations over their variances."""

        def back(later: Array, row: tuple) -> tuple[Array, Array]:
            c, gains, weighted = row
            slope = later + weighted - gains[0] * later[0] - gains[1] * later[1]
            return c[:, None] * slope, slope

        inputs = (self.prior.steps.ar_coefficient, self.gains, weighted)
        return recur(
            back, jnp.zeros_like(weighted, shape=(2, weighted.shape[1])), inputs, reverse=True
        )[1]

    def mean(self, series: Array) -> Array:
        """(2, time, component): the mean of U and of V given the series."""
        slopes = self._slopes(self.innovations(series) / self.total)
        return self.prior.accumulate(self.prior.innovation_variances() * slopes)

    def sample(self, series: Array, noise: Array) -> Array:
        """A draw of U and V given the series, from (3, time, component) standard normals.

        A draw from the prior is moved by the mean given what it leaves unexplained (Durbin and
        Koopman, 2002).
        """
        innovations = jnp.sqrt(self.prior.innovation_variances()) * noise[:2].swapaxes(0, 1)
        fields = self.prior.accumulate(innovations)
        return fields + self.mean(series - fields[0] - fields[1] - noise[2])

    def noise_behind(self, fields: Array, series: Array, fresh: Array) -> Array:
        """A draw of the noise from which `sample` would make these fields.

        The fields fix two thirds of it, and (time, component) `fresh` normals give the rest.
        """
        slopes = self._slopes(fresh * lax.rsqrt(self.total) - self.innovations(series) / self.total)
        own = (jnp.sqrt(self.prior.innovation_variances()) * slopes).swapaxes(0, 1)
        # U starts afresh at the first time point, so nothing rolls round from there.
        later = jnp.roll(self.prior.steps.ar_coefficient[:, :1] * slopes[:, 0], -1, axis=0)
        unit = series - fields[0] - fields[1] + slopes[:, 0] - later
        return jnp.vstack([self.prior.whiten(fields) + own, unit[None]])


def _correct(means: _Two, c: Array, gains: _Two, seen: Array) -> tuple[_Two, Array]:
    u, v = c[0] * means[0], c[1] * means[1]
    error = seen - u - v
    return (u + gains[0] * error, v + gains[1] * error), error
