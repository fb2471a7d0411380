"""The likelihood of a change at every time point, from one filter in each direction.

The fields are reversible in time. So a forward filter under the old regime gives N(m₁, P₁) for the
state x at a boundary, a backward filter under the new gives N(m₂, P₂), and with the prior N(0, Σ)

    p(z) = p(z before) · p(z after) · ∫ N(x; m₁, P₁) · N(x; m₂, P₂) / N(x; 0, Σ) dx

(Fraser and Potter, 1969). With E = Σ − P, the integral needs one factorisation, of Σ − E₁Σ⁻¹E₂.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag, solve_triangular
from jaxtyping import Bool, Float, Int

from stcp_jax.model.ordinal import LOG_SQRT_2PI
from stcp_jax.runtime.compiling import over_time
from stcp_jax.statespace.blocks import Full
from stcp_jax.statespace.kalman import Belief, System, at, block_at, predict, store, update
from stcp_jax.statespace.regression import integrate_coefficients


def likelihood_by_date(
    old: System,
    new: System,
    restarted: Bool[Array, " field"],
    columns: Float[Array, "column time n"],
    ties: Float[Array, "tied 2*column"],
    precision: Float[Array, "time n"],
    coefficient_variance: Float[Array, ""],
) -> Float[Array, " time"]:
    """Entry t is for t time points under `old`, and is meaningful for 0 < t < length.

    `new` runs backward in time, and the `restarted` fields are drawn afresh at the change.
    `ties` maps the `columns` before the change and those after it to the model's.
    """
    n_columns, n_times, n = columns.shape
    length = old.length
    steps = jax.tree.map(lambda a, b: jnp.stack([a, b]), old.transitions(), new.transitions())
    priors = new.covariances[new.regimes[0]]
    # One by one: a batch for LAPACK waits for XLA's threads, which other kernels may all hold.
    inverses, pivots = zip(*map(Full.invert, priors), strict=True)
    empty = old.empty_belief(n_columns)

    def join(
        n_fields: int,
        t: Int[Array, ""],
        before: Belief,
        after: Belief,
        grams: Float[Array, "2 column column"],
    ) -> Float[Array, ""]:
        """Through the first `n_fields` fields, which must include all that last."""
        loadings, fields = at(old.loadings, t), range(n_fields)
        lasting = ~restarted[:n_fields]
        first, earlier = _by_field(before, loadings, old.covariances[old.regimes[0]], lasting)
        second, later = _by_field(after, loadings, priors, np.ones(n_fields, bool))

        def unwhitened(matrix: Array) -> Array:
            return jnp.concatenate([inverses[j] @ matrix[j * n :][:n] for j in fields])

        later, pulled = unwhitened(later), earlier @ unwhitened(second.T)
        solved, log_ratio = _solve(
            block_diag(*priors[:n_fields]) - earlier @ later, jnp.hstack([first.T, pulled])
        )
        cross = -second @ solved[:, :n_columns]
        own = (
            grams[0] + first @ later @ solved[:, :n_columns],
            grams[1] + second @ solved[:, n_columns:],
        )
        gram = jnp.block([[own[0], cross.T], [cross, own[1]]])
        log_ratio -= jnp.log(jnp.stack(pivots[:n_fields])).sum()
        return integrate_coefficients(ties @ gram @ ties.T, coefficient_variance)[0] - log_ratio / 2

    # With three fields or more, a join through the first alone saves more than it takes to compile.
    joins = [partial(join, len(priors))] + [partial(join, 1)] * (len(priors) > 2)

    def step(index: Array, carried: tuple, stored: tuple) -> tuple:
        (belief, sums), (records, curve) = carried, stored
        backward, done = jnp.divmod(index, length)
        t = jnp.where(backward, length - 1 - done, done)
        sums = jax.tree.map(lambda total: total * (done > 0), sums)
        belief = predict(old, Full.hold(at(at(steps, backward), done)), belief)
        # Going back nothing need be kept, and the first record is never used.
        records = store(records, jnp.where(backward, 0, t), (belief, sums))
        earlier = Full.hold(at(records, t))
        belief, innovation = update(Full, belief, at(columns, t, 1), at(precision, t))
        gram = sums[0] + innovation.error @ innovation.weighted.T
        sums = gram, sums[1] + jnp.log(innovation.pivots).sum()

        before, (first_gram, log_determinant) = earlier
        branch = backward * (1 + (restarted[1:].all() & (len(joins) > 1)))
        grams = jnp.stack([first_gram, gram])
        value = lax.switch(branch, [lambda *_: 0.0, *joins], t, before, belief, grams)
        value -= (log_determinant + sums[1]) / 2 + length * n * LOG_SQRT_2PI
        return (belief, sums), (records, store(curve, t, value))

    sums = jnp.zeros((n_columns, n_columns)), jnp.zeros(())
    records = jax.tree.map(lambda x: jnp.zeros((n_times, *x.shape)), (empty, sums))
    stored = records, jnp.zeros(n_times)
    return over_time(2 * length - 1, 2 * n_times - 1, step, (empty, sums), stored)[1]


def _solve(
    matrix: Float[Array, "state state"], right: Float[Array, "state k"]
) -> tuple[Float[Array, "state k"], Float[Array, ""]]:
    """matrix⁻¹ · right and log |det|. Factorised side by side, the two need no permutation."""
    factors, size = lax.linalg.lu(jnp.hstack([matrix, right]))[0], len(matrix)
    solved = solve_triangular(factors[:, :size], factors[:, size:])
    return solved, jnp.log(jnp.abs(jnp.diagonal(factors))).sum()


def _by_field(
    belief: Belief, h: Float[Array, "field n"], priors: Float[Array, "field n n"], lasting: Any
) -> tuple[Float[Array, "column state"], Float[Array, "state state"]]:
    """The means and Σ − P, for the state (w₀, w₁, ...) as far as `lasting` goes.

    Both are 0 for a field that does not last.
    """
    means, p = belief
    others, wanted = range(1, len(means)), range(len(lasting))
    top = Full.hold(
        {
            (0, j): p[0, j] - sum(h[i][:, None] * block_at(Full, p, i, j) for i in others)
            for j in others
        }
    )
    corner = Full.hold(p[0, 0] - sum((p[0, j] + top[0, j]) * h[j] for j in others))
    p = p | top | {(0, 0): (corner + Full.transpose(corner)) / 2}
    explained = {
        (i, j): (priors[i] - x if i == j else -x) * (lasting[i] & lasting[j])
        for (i, j), x in p.items()
        if j in wanted
    }
    explained = Full.hold(explained)
    means = [means[0] - sum(h[j] * means[j] for j in others), *means[1:]]
    rows = [[block_at(Full, explained, i, j) for j in wanted] for i in wanted]
    return jnp.hstack([means[j] * lasting[j] for j in wanted]), Full.hold(jnp.block(rows))
