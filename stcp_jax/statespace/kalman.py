"""The Kalman filter of a sum of autoregressive fields, each with a spatial covariance.

    z[t] = s[t] + N(0, 1 / τ[t])        s[t] = w₀[t] + Σ h_j[t] ∘ w_j[t],  j = 1..m
    w_j[t] = c_j[t] · w_j[t−1] + N(0, (1 − c_j[t]²) · Σ_j)

The state is (s, w₁..w_m), with the signal s in place of w₀. An observation then picks out one
block, and a third of the matrix products become elementwise. Several series, the columns, are
filtered at once (Durbin and Koopman, 2012, sections 4.3 and 6.2).
"""

from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from stcp_jax.model.covariance import ar_step
from stcp_jax.statespace.blocks import Algebra, Block, Diagonal, Full, Series, total

# A symmetric matrix, by its blocks (i, j) with i ≤ j.
Blocks = dict[tuple[int, int], Block]


def upper_triangle(n_blocks: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(n_blocks), 2))  # type: ignore[arg-type]


def block_at(algebra: Algebra, blocks: Blocks, i: int, j: int) -> Block:
    return blocks[i, j] if i <= j else algebra.transpose(blocks[j, i])


def at(stacks: Any, t: Int[Array, ""], axis: int = 0) -> Any:
    """Row t of every array in a pytree."""
    pick = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda stack: pick(stack, t, axis), stacks)


def store(stacks: Any, t: Int[Array, ""], rows: Any, axis: int = 0) -> Any:
    """The pytree with row t of every array replaced."""
    put = partial(lax.dynamic_update_index_in_dim, allow_negative_indices=False)
    return jax.tree.map(lambda x, row: put(x, row.astype(x.dtype), t, axis), stacks, rows)


class Belief(NamedTuple):
    """A Gaussian over the state."""

    means: list[Series]  # one a block
    covariance: Blocks


class Transition(NamedTuple):
    """One step: s ← Σ into_signal[j] ∘ state[j] and w_j ← c_j · w_j, plus the innovations."""

    ar_coefficients: Float[Array, "*time field"]  # c
    innovation_shares: Float[Array, "*time field"]  # 1 − c²
    loadings: Float[Array, "*time field n"]  # h after the step, with h₀ = 1
    into_signal: Float[Array, "*time field n"]  # d₀ = c₀, and d_j = c_j · h_j[t] − c₀ · h_j[t−1]
    regime: Int[Array, "*time"]


class System(NamedTuple):
    """The prior of the fields over a span, which is padded in time beyond `length`."""

    covariances: Float[Array, "regime field *block"]  # Σ
    decays: Float[Array, "regime field"]  # φ in c = exp(−φ · gap); 0 for a constant field
    gaps: Float[Array, " time"]  # since the point before
    restarts: Bool[Array, "time field"]  # whether the field is drawn afresh, so that c = 0
    regimes: Int[Array, " time"]
    loadings: Float[Array, "time field n"]  # h
    length: Int[Array, ""]

    @property
    def algebra(self) -> Algebra:
        return Full if self.covariances.ndim == 4 else Diagonal

    def transitions(self) -> Transition:
        """Those into every time point, stacked."""
        rates = jnp.where(self.restarts, jnp.inf, self.decays[self.regimes] * self.gaps[:, None])
        coefficients, shares = ar_step(rates)
        c = coefficients[..., None]
        leaving = c[:, :1] * jnp.roll(self.loadings, 1, axis=0)
        into_signal = c * self.loadings - leaving * (jnp.arange(rates.shape[1]) > 0)[:, None]
        return Transition(coefficients, shares, self.loadings, into_signal, self.regimes)

    def empty_belief(self, n_columns: int) -> Belief:
        n_fields, n = self.loadings.shape[1:]
        zero = jnp.zeros_like(self.covariances[0, 0])
        means = [jnp.zeros((n_columns, n), zero.dtype)] * n_fields
        return Belief(means, dict.fromkeys(upper_triangle(n_fields), zero))


def predict(system: System, step: Transition, belief: Belief) -> Belief:
    """The belief one step on, where A is the step's matrix and η_j ~ N(0, (1 − c_j²) · Σ_j):

    m ← A·m        P ← A·P·A' + Cov(η₀ + Σ h_j ∘ η_j, η₁, ..., η_m)
    """
    algebra, old = system.algebra, belief.covariance
    c, shares, h, d, regime = step
    others = range(1, len(c))
    priors = algebra.hold(at([system.covariances[:, j] for j in range(len(c))], regime))
    innovations = [shares[j] * prior for j, prior in enumerate(priors)]

    new = {(i, j): c[i] * c[j] * old[i, j] for i, j in old if i > 0}
    signal = c[0] ** 2 * old[0, 0] + innovations[0]
    for j in others:
        kept = total(algebra.scale_rows(d[i], block_at(algebra, old, i, j)) for i in others)
        added = algebra.scale_rows(h[j], innovations[j])
        new[0, j] = c[j] * (c[0] * old[0, j] + kept) + added
        new[j, j] += innovations[j]
        signal += (2 * c[0] * old[0, j] + kept) * d[j] + added * h[j]
    signal = algebra.hold(signal)
    new[0, 0] = (signal + algebra.transpose(signal)) / 2

    means = [total(d[j] * mean for j, mean in enumerate(belief.means))]
    return Belief(means + [c[j] * belief.means[j] for j in others], new)


class Innovation(NamedTuple):
    """A prediction error e, whose covariance is F."""

    error: Series
    weighted: Series  # e · F⁻¹
    pivots: Float[Array, " n"]  # their product is det F


def update(
    algebra: Algebra, belief: Belief, series: Series, precision: Float[Array, " n"]
) -> tuple[Belief, Innovation]:
    """Condition on the `series` z at one time point, whose noise has the `precision` τ.

        e = z − m₀                  F = P₀₀ + diag(1 / τ)
        m_j ← m_j + e·F⁻¹·P₀ⱼ       P_ij ← P_ij − P₀ᵢ'·F⁻¹·P₀ⱼ

    In the signal's own row of blocks, P₀₀ = F − diag(1 / τ) saves the products.
    """
    old, noise = belief.covariance, 1 / precision
    inverse, pivots = algebra.invert(old[0, 0] + algebra.from_diagonal(noise))
    error = series - belief.means[0]
    weighted = algebra.product(error, inverse)

    means = [series - weighted * noise]
    new = {(0, 0): algebra.from_diagonal(noise) - algebra.scale_rows(noise, inverse) * noise}
    for j in range(1, len(belief.means)):
        gain = algebra.product(inverse, old[0, j])
        means.append(belief.means[j] + algebra.product(weighted, old[0, j]))
        new[0, j] = algebra.scale_rows(noise, gain)
        new |= {(i, j): old[i, j] - algebra.inner(old[0, i], gain) for i in range(1, j + 1)}
    return algebra.hold(Belief(means, new)), Innovation(error, weighted, pivots)
