"""Solving with the covariance of `kalman`'s observations, in time linear in T.

This is the disturbance smoother (de Jong, 1989; Koopman, 1993), with no variances on the way back.
"""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from stcp_jax.runtime.compiling import over_time
from stcp_jax.statespace.blocks import Series, total
from stcp_jax.statespace.kalman import Belief, System, at, predict, store, update


def solve(
    system: System, columns: Float[Array, "column time n"], precision: Float[Array, "time n"]
) -> Float[Array, "column time n"]:
    """(Cov(s) + diag(1 / precision))⁻¹ times each of the `columns`.

    Going back from r = 0, with the filter's e and F, the signal's rows P of the filtered
    covariance, and the step's matrix A, the solution u at each time point is

        u = e·F⁻¹ − τ ∘ (r·P')        r ← (r + (u, 0, ..., 0))·A
    """
    algebra, steps = system.algebra, system.transitions()
    fields = range(system.loadings.shape[1])

    def forward(t: Array, belief: Belief, stored: tuple) -> tuple:
        rows, weighted = stored
        belief = predict(system, algebra.hold(at(steps, t)), belief)
        belief, innovation = update(algebra, belief, at(columns, t, 1), at(precision, t))
        rows = store(rows, t, [belief.covariance[0, j] for j in fields])
        return belief, (rows, store(weighted, t, innovation.weighted, 1))

    belief, zeros = system.empty_belief(len(columns)), jnp.zeros_like(columns)
    stack = jnp.zeros((len(precision), *system.covariances.shape[2:]), columns.dtype)
    stored = [stack for _ in fields], zeros
    rows, weighted = over_time(system.length, len(precision), forward, belief, stored)

    def backward(done: Array, r: list[Series], solved: Array) -> tuple:
        t = system.length - 1 - done
        shift = total(map(algebra.product_transposed, r, at(rows, t)))
        row = at(weighted, t, 1) - at(precision, t) * shift
        step, signal = at(steps, t), r[0] + row
        others = [step.into_signal[j] * signal + step.ar_coefficients[j] * r[j] for j in fields[1:]]
        return [step.ar_coefficients[0] * signal, *others], store(solved, t, row, 1)

    return over_time(system.length, len(precision), backward, belief.means, zeros)
