"""The smoother of `kalman`'s model with regression columns, and its likelihood's gradient.

The backward pass is de Jong's (1989), which inverts nothing. With r the gradient of the log
likelihood in the state's mean and N its curvature, it carries r and M = N − r'r, since −M / 2 is
the gradient in the state's covariance (Koopman and Shephard, 1992).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from stcp_jax.model.ordinal import LOG_SQRT_2PI
from stcp_jax.runtime.compiling import over_time
from stcp_jax.statespace.blocks import Algebra, Block, Series, total
from stcp_jax.statespace.kalman import (
    Belief,
    Blocks,
    System,
    Transition,
    at,
    block_at,
    predict,
    store,
    update,
)
from stcp_jax.statespace.regression import integrate_coefficients

# Only w₀ and w₁ move in time, so only they have a gradient in their decay.
_MOVING_FIELDS = (0, 1)


class Smoothed(NamedTuple):
    log_likelihood: Float[Array, ""]
    mean: Float[Array, "time n"]  # of the signal plus the regression
    variance: Float[Array, "time n"]
    by_covariances: Float[Array, "regime field *block"]  # the gradient in System.covariances
    by_decays: Float[Array, "regime field"]


class _Filtered(NamedTuple):
    """What the backward pass needs of the forward one."""

    covariances: dict[tuple[int, int], Float[Array, " time *block"]]
    first: Float[Array, "column time n"]  # the mean of w₀
    second: Float[Array, "column time n"]  # and of w₁
    weighted: Float[Array, "column time n"]  # e · F⁻¹


def smooth(
    system: System,
    columns: Float[Array, "column time n"],
    precision: Float[Array, "time n"],
    coefficient_variance: Float[Array, ""],
    backward_dtype: DTypeLike = jnp.float32,
) -> Smoothed:
    """The `columns` are the observations z, then the covariates X, of

        z = Xβ + s + N(0, 1 / τ)        β ~ N(0, κ·I)

    With the filter's errors e, G = Σ e·F⁻¹·e' over time is [z X]' Cov(z | β)⁻¹ [z X], and

        −2 log p(z) = Σ log det(2πF) + G_zz − G_zX·(G_XX + I / κ)⁻¹·G_Xz + log det(I + κ·G_XX)

    The likelihood comes from the forward pass, in float64. The backward pass has two thirds of the
    products, and the few digits of float32 are enough for what it gives.
    """
    algebra, (n_columns, n_times, n) = system.algebra, columns.shape
    steps = system.transitions()

    def forward(t: Array, belief: Belief, stored: tuple) -> tuple:
        by_time, by_column = stored
        step = algebra.hold(at(steps, t))
        belief = predict(system, step, belief)
        belief, innovation = update(algebra, belief, at(columns, t, 1), at(precision, t))
        signal, *others = belief.means
        first = signal - total(h * mean for h, mean in zip(step.loadings[1:], others, strict=True))
        return belief, (
            store(by_time, t, (belief.covariance, innovation.pivots)),
            store(by_column, t, (innovation.error, first, others[0], innovation.weighted), 1),
        )

    belief = system.empty_belief(n_columns)
    stacks = jax.tree.map(
        lambda b: jnp.zeros((n_times, *b.shape), backward_dtype), belief.covariance
    )
    stored = (stacks, jnp.ones((n_times, n))), (jnp.zeros_like(columns),) * 4
    (covariances, pivots), by_column = over_time(system.length, n_times, forward, belief, stored)

    errors, *series = (x.reshape(n_columns, -1) for x in by_column)
    log_likelihood, mixing = integrate_coefficients(errors @ series[-1].T, coefficient_variance)
    log_likelihood -= jnp.log(pivots).sum() / 2 + system.length * n * LOG_SQRT_2PI
    filtered = _Filtered(covariances, *((mixing @ x).reshape(columns.shape) for x in series))

    given = jax.tree.map(
        lambda x: x.astype(backward_dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x,
        (system, steps, filtered, precision),
    )
    shifts, second_moment, *gradients = (x.astype(columns.dtype) for x in _backward(*given))
    # What is left of each mixed column is its weighted error, less the pull of later time points.
    left = filtered.weighted / precision - shifts
    variance = second_moment - total(shifts**2) + total(left[1:] ** 2)
    return Smoothed(log_likelihood, columns[0] - left[0], variance, *gradients)


def _backward(
    system: System, steps: Transition, filtered: _Filtered, precision: Float[Array, "time n"]
) -> tuple[
    Float[Array, "column time n"],
    Float[Array, "time n"],
    Float[Array, "regime field *block"],
    Float[Array, "regime field"],
]:
    """`_undo_update`'s moments at every time point, and the gradients."""
    algebra, (n_regimes, n_fields) = system.algebra, system.decays.shape
    gaps = jnp.where(system.restarts[:, 0], 0.0, system.gaps)
    goes_on = (jnp.roll(system.regimes, -1) == system.regimes).astype(gaps.dtype)

    def backward(done: Array, carried: tuple, stored: tuple) -> tuple:
        (adjoint, covariance, running), (shifts, moments, sums) = carried, stored
        t = system.length - 1 - done
        step, gap, kept, tau = algebra.hold(at((steps, gaps, goes_on, precision), t))
        weighted = at(filtered.weighted, t, 1)
        adjoint, shift, moment = _undo_update(algebra, adjoint, covariance, weighted, tau)
        own = _by_field(algebra, adjoint.covariance, step.loadings)
        adjoint = algebra.hold(_undo_prediction(algebra, adjoint, step))

        before = jnp.maximum(t - 1, 0)
        covariance, loadings = algebra.hold(at((filtered.covariances, steps.loadings), before))
        means = at((filtered.first, filtered.second), before, 1)
        through = _by_log_ar(algebra, adjoint, means, covariance, loadings)
        priors = algebra.hold(at([system.covariances[:, j] for j in _MOVING_FIELDS], step.regime))
        c, shares = step.ar_coefficients, step.innovation_shares
        terms = [-shares[j] / 2 * own[j] for j in range(n_fields)]
        terms += [-gap * (through[j] + c[j] ** 2 * own[j] * priors[j]) for j in _MOVING_FIELDS]
        running = algebra.hold([kept * x + y for x, y in zip(running, terms, strict=True)])
        shifts, moments = store(shifts, t, shift, 1), store(moments, t, moment)
        return (adjoint, covariance, running), (shifts, moments, store(sums, step.regime, running))

    zeros = [jnp.zeros_like(system.covariances[:, 0])] * (n_fields + len(_MOVING_FIELDS))
    carried = (
        system.empty_belief(len(filtered.weighted)),
        at(filtered.covariances, system.length - 1),
        [zero[0] for zero in zeros],
    )
    stored = jnp.zeros_like(filtered.weighted), jnp.ones_like(precision), zeros
    shifts, moments, sums = over_time(system.length, len(precision), backward, carried, stored)
    by_decays = jnp.stack([x.reshape(n_regimes, -1).sum(axis=1) for x in sums[n_fields:]], 1)
    by_decays = jnp.pad(by_decays, ((0, 0), (0, n_fields - len(_MOVING_FIELDS))))
    return shifts, moments, jnp.stack(sums[:n_fields], axis=1), by_decays


def _undo_update(
    algebra: Algebra,
    adjoint: Belief,
    filtered: Blocks,
    weighted: Series,
    precision: Float[Array, " n"],
) -> tuple[Belief, Series, Float[Array, " n"]]:
    """(r, M) before an update, from those after. With P the signal's rows of the filtered
    covariance, also r·P', which smoothing adds to the mean, and the diagonal of P₀ − P·M·P'.

    Where Z picks the signal out of the state, and L = I − P'·diag(τ)·Z,

        r ← e·F⁻¹·Z + r·L        N ← Z'·F⁻¹·Z + L'·N·L
    """
    r, old = adjoint
    every = range(len(r))
    rows = [filtered[0, k] for k in every]
    shift = total(map(algebra.product_transposed, r, rows))
    pulled = [
        total(algebra.product(rows[i], old[i, k]) for i in every[: k + 1])
        + total(algebra.product_transposed(rows[i], old[k, i]) for i in every[k + 1 :])
        for k in every
    ]
    second_moment = rows[0] - total(map(algebra.product_transposed, pulled, rows))

    new = dict(old)
    for k in every[1:]:
        new[0, k] -= algebra.scale_rows(precision, pulled[k]) + algebra.outer(weighted, r[k])
    # Added to its own transpose, since the recursion would amplify any asymmetry.
    half = algebra.scale_rows(precision, pulled[0] + second_moment * precision / 2)
    half = algebra.hold(half + algebra.outer(weighted, r[0] + weighted / 2 - precision * shift))
    new[0, 0] += algebra.from_diagonal(precision) - half - algebra.transpose(half)
    r = [r[0] + weighted - precision * shift, *r[1:]]
    return algebra.hold(Belief(r, new)), shift, algebra.diagonal(second_moment)


def _undo_prediction(algebra: Algebra, adjoint: Belief, step: Transition) -> Belief:
    """r ← r·A and M ← A'·M·A, where A is the step's matrix."""
    (r, old), c, d = adjoint, step.ar_coefficients, step.into_signal
    others = range(1, len(r))
    top = {j: old[0, 0] * d[j] + c[j] * old[0, j] for j in others}
    new = {(0, 0): c[0] ** 2 * old[0, 0]} | {(0, j): c[0] * top[j] for j in others}
    for i, j in old:
        if i > 0:
            below = algebra.transpose(old[0, i]) * d[j] + c[j] * old[i, j]
            new[i, j] = algebra.scale_rows(d[i], top[j]) + c[i] * below
    return Belief([c[0] * r[0], *(d[j] * r[0] + c[j] * r[j] for j in others)], new)


def _by_field(algebra: Algebra, m: Blocks, h: Float[Array, "field n"]) -> list[Block]:
    """M's diagonal blocks for the state (w₀, w₁, ...), up to a part that is antisymmetric."""
    return [m[0, 0]] + [
        m[j, j] + algebra.scale_rows(h[j], m[0, 0] * h[j] + 2 * m[0, j]) for j in range(1, len(h))
    ]


def _by_log_ar(
    algebra: Algebra,
    adjoint: Belief,
    means: tuple[Series, Series],
    p: Blocks,
    h: Float[Array, "field n"],
) -> list[Block]:
    """For w₀ and w₁, blocks that sum to the gradient in the log of a factor on that field."""
    r, m = adjoint
    every = range(len(r))
    by_means = [total(r[0] * means[0]), total((h[1] * r[0] + r[1]) * means[1])]
    first, second = map(algebra.from_diagonal, algebra.hold(by_means))
    for k in every:
        rest = [algebra.scale_rows(h[j], block_at(algebra, p, j, k)) for j in every[1:]]
        first -= m[0, k] * (p[0, k] - total(rest))
        second -= m[0, k] * rest[0] + (m[0, 1] * p[0, 1] if k == 0 else m[1, k] * p[1, k])
        first, second = algebra.hold((first, second))
    return [first, second]
