"""A triangular map from standard normals to U and V given Gaussian observations of their sum.

For each component, x[t] = (u, v) has the prior x[t] = A[t]·x[t−1] + N(0, S[t]), with A and S
diagonal, and y[t] = u + v + N(0, 1 / τ[t]). A backward information filter gives the precision Ω[t]
and the shift h[t] of what y[t:] says about x[t]. The posterior then runs forward:

    x[t] = G[t]·x[t−1] + (I + SΩ)⁻¹·S·h[t] + L[t]·z[t],
    G = (I + SΩ)⁻¹·A,    L·L' = (I + SΩ)⁻¹·S,    z ~ N(0, I)

Every array is (time, component), or broadcasts to that. Each recursion has its adjoint written
out, since JAX's own would store every intermediate value and lose `recur`'s single loop.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.runtime.compiling import hold, recur

_Entries = tuple[Array, ...]  # (u, v) of a vector; (uu, uv, vv) or all four of a matrix, by rows


class Transport(NamedTuple):
    """The map z → x."""

    transition: _Entries  # G
    offset: _Entries
    root: _Entries  # L's sd of u given v, the slope of u on v, and the sd of v
    shrinkage: Array  # 1 / det(I + SΩ)

    @classmethod
    def of(cls, ar: _Entries, sd: _Entries, precision: Array, observed: Array) -> Self:
        """`ar` is A, `sd` is √S and `precision` is τ, by (time, 1). Both are 0 for an absent V."""
        # Each `hold` also cuts the gradient into loops small enough for XLA to vectorise.
        variances = hold((sd[0] ** 2, sd[1] ** 2))
        information = _information(ar, hold(variances), precision)
        shrinkage = hold(_shrinkage(*hold((information, variances))))
        transition = hold(_transition(*hold((information, ar, variances, shrinkage))))
        hu, hv = _backward(transition, (hold(precision * observed),) * 2)
        (uu, uv, vv), (su, sv) = hold((information, variances))
        offset = (
            su * shrinkage * ((1 + sv * vv) * hu - sv * uv * hv),
            sv * shrinkage * ((1 + su * uu) * hv - su * uv * hu),
        )
        (uu, uv, _), (su, _) = hold((information, variances))
        kept = lax.rsqrt(1 + su * uu)
        root = (sd[0] * kept, -su * uv * kept**2, sd[1] * jnp.sqrt(shrinkage) / kept)
        return cls(transition, hold(offset), hold(root), shrinkage)

    def colour(self, normals: _Entries) -> _Entries:
        """x from z."""
        own = self.root[2] * normals[1]
        shared = self.root[0] * normals[0] + self.root[1] * own
        return _forward(self.transition, (self.offset[0] + shared, self.offset[1] + own))

    def whiten(self, values: _Entries) -> _Entries:
        """z from x, with 0 for an absent V."""
        expected = _times(self.transition, (_before(values[0]), _before(values[1])))
        shared, own = (x - e - o for x, e, o in zip(values, expected, self.offset, strict=True))
        return (
            (shared - self.root[1] * own) / self.root[0],
            jnp.where(self.root[2] > 0, own / self.root[2], 0.0),
        )

    def log_jacobian(self) -> Array:
        """Of the map from z to the innovations over their prior sds."""
        return jnp.log(self.shrinkage).sum() / 2


def _before(series: Array) -> Array:
    """series[t−1], and 0 at the start."""
    return jnp.concatenate([jnp.zeros_like(series[:1]), series[:-1]])


def _times(matrix: _Entries, x: _Entries) -> _Entries:
    return matrix[0] * x[0] + matrix[1] * x[1], matrix[2] * x[0] + matrix[3] * x[1]


def _shrinkage(information: _Entries, variances: _Entries) -> Array:
    (uu, uv, vv), (su, sv) = information, variances
    return 1 / (1 + su * uu + sv * vv + su * sv * (uu * vv - uv * uv))


def _transition(
    information: _Entries, ar: _Entries, variances: _Entries, shrinkage: Array
) -> _Entries:
    (uu, uv, vv), (su, sv) = information, variances
    au, av = (part * shrinkage for part in ar)
    return (1 + sv * vv) * au, -su * uv * av, -sv * uv * au, (1 + su * uu) * av


def _passed_back(information: _Entries, ar: _Entries, variances: _Entries) -> _Entries:
    """A·(Ω⁻¹ + S)⁻¹·A: what y[t:] says about x[t−1]."""
    (uu, uv, vv), (au, av), (su, sv) = information, ar, variances
    determinant, shrinkage = uu * vv - uv * uv, _shrinkage(information, variances)
    return (
        au * au * (uu + determinant * sv) * shrinkage,
        au * av * uv * shrinkage,
        av * av * (vv + determinant * su) * shrinkage,
    )


@jax.custom_vjp
def _information(ar: _Entries, variances: _Entries, precision: Array) -> _Entries:
    """Ω, by the Riccati recursion."""

    def step(later: _Entries, row: tuple) -> tuple[_Entries, _Entries]:
        information = tuple(entry + row[2] for entry in later)
        return _passed_back(information, row[0], row[1]), information

    start = (jnp.zeros_like(variances[0][0]),) * 3
    return recur(step, start, (ar, variances, precision), reverse=True)[1]


def _information_adjoint(saved: tuple, cotangents: _Entries) -> tuple:
    """dΩ[t−1] = G[t]'·dΩ[t]·G[t], so the cotangents run forward through G."""
    information, ar, variances = saved

    def step(earlier: _Entries, row: tuple) -> tuple[_Entries, _Entries]:
        a, b, c, d = _transition(row[0], row[1], row[2], _shrinkage(row[0], row[2]))
        (uu, uv, vv), own = earlier, row[3]
        total = (
            own[0] + a * a * uu + a * b * uv + b * b * vv,
            own[1] + 2 * a * c * uu + (a * d + b * c) * uv + 2 * b * d * vv,
            own[2] + c * c * uu + c * d * uv + d * d * vv,
        )
        return total, total

    totals = recur(step, (jnp.zeros_like(information[0][0]),) * 3, (*saved, cotangents))[1]
    pull_back = jax.vjp(lambda *prior: _passed_back(information, *prior), ar, variances)[1]
    return *hold(pull_back(hold(tuple(map(_before, totals))))), jnp.sum(
        sum(totals), axis=1, keepdims=True
    )


@jax.custom_vjp
def _forward(transition: _Entries, inputs: _Entries) -> _Entries:
    """x[t] = G[t]·x[t−1] + inputs[t]."""

    def step(earlier: _Entries, row: tuple) -> tuple[_Entries, _Entries]:
        u, v = _times(row[0], earlier)
        return ((u + row[1][0], v + row[1][1]),) * 2

    return recur(step, (jnp.zeros_like(inputs[0][0]),) * 2, (transition, inputs))[1]


@jax.custom_vjp
def _backward(transition: _Entries, inputs: _Entries) -> _Entries:
    """h[t] = G[t+1]'·h[t+1] + inputs[t], which is the transpose of `_forward`."""

    def step(later: _Entries, row: tuple) -> tuple[_Entries, _Entries]:
        (a, b, c, d), total = row[0], (later[0] + row[1][0], later[1] + row[1][1])
        return _times((a, c, b, d), total), total

    return recur(step, (jnp.zeros_like(inputs[0][0]),) * 2, (transition, inputs), reverse=True)[1]


def _by_transition(backward: _Entries, forward: _Entries) -> _Entries:
    """The cotangent of G in either linear recursion."""
    return tuple(row * _before(column) for row in backward for column in forward)


_information.defvjp(
    lambda ar, variances, precision: (
        found := _information.fun(ar, variances, precision),
        (found, ar, variances),
    ),
    _information_adjoint,
)
_forward.defvjp(
    lambda transition, inputs: (found := _forward.fun(transition, inputs), (transition, found)),
    lambda saved, given: (_by_transition(back := _backward.fun(saved[0], given), saved[1]), back),
)
_backward.defvjp(
    lambda transition, inputs: (found := _backward.fun(transition, inputs), (transition, found)),
    lambda saved, given: (_by_transition(saved[1], on := _forward.fun(saved[0], given)), on),
)
