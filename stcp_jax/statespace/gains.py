"""The filter's gains, kept so that the host can solve with any number of columns.

The covariance recursion is `kalman`'s, and runs once on the device. What is left is linear in the
columns, and a compiled kernel would be compiled again for each number of them. So the only kernels
here are those that have a column for each site.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from stcp_jax.runtime.compiling import hold, over_time
from stcp_jax.runtime.executables import kept_jit
from stcp_jax.statespace.kalman import Belief, System, at, predict, store, update

_STEPS_A_PRODUCT = 16  # so that a large Gram matrix is not passed over at every time point


class GainSteps(NamedTuple):
    """The state is its blocks side by side. Time points beyond the span have no precision."""

    rows: Float[Array, "*time n state"]  # the signal's rows of the filtered covariance
    ar_coefficients: Float[Array, "*time field"]
    into_signal: Float[Array, "*time field n"]
    precision: Float[Array, "*time n"]


class Gains:
    """Solves with C = Cov(s) + diag(1 / precision), over the first `length` of the `steps`."""

    def __init__(self, steps: GainSteps, length: int) -> None:
        self._steps = steps
        self.rows, self.ar_coefficients, self.into_signal, self.precision = (
            np.asarray(part)[:length] for part in steps
        )

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """C⁻¹ times (time, column, n) `columns`, by the disturbance smoother (de Jong, 1989)."""
        n_times, n_columns, n = columns.shape
        solved, state = np.empty(columns.shape), np.zeros((n_columns, self.rows.shape[2]))
        for t, (_, left) in enumerate(self._filter(columns, n_columns)):
            solved[t] = left
        for t in reversed(range(n_times)):
            solved[t] -= state @ self.rows[t].T
            solved[t] *= self.precision[t]
            state[:, :n] += solved[t]
            self._step_back(state, t)
        return solved

    def gram(self, columns: Iterable[np.ndarray], n_columns: int) -> np.ndarray:
        """X C⁻¹ X', which takes only the forward pass.

        `columns` gives X a time point at a time, as (column, n). Those that are 0 so far may be
        left off its end.
        """
        gram, n = np.zeros((n_columns, n_columns)), self.rows.shape[1]
        steps = enumerate(self._filter(columns, n_columns))
        while batch := list(islice(steps, _STEPS_A_PRODUCT)):
            count = len(batch[-1][1][0])
            errors, weighted = np.zeros((2, count, len(batch), n))
            for k, (t, (error, left)) in enumerate(batch):
                errors[: len(error), k], weighted[: len(error), k] = error, left * self.precision[t]
            gram[:count, :count] += errors.reshape(count, -1) @ weighted.reshape(count, -1).T
        return (gram + gram.T) / 2

    def _filter(
        self, columns: Iterable[np.ndarray], n_columns: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """At each time point, the columns less their predicted signal and less their filtered."""
        _, n, size = self.rows.shape
        states = np.zeros((n_columns, size))
        for t, values in enumerate(columns):
            state = states[: len(values)]
            blocks = state.reshape(len(values), -1, n)
            signal = np.einsum("cjn,jn->cn", blocks, self.into_signal[t])
            blocks *= self.ar_coefficients[t, :, None]
            state[:, :n], error = signal, values - signal
            state += (error * self.precision[t]) @ self.rows[t]
            yield error, values - state[:, :n]

    def gram_by_site(self, curve: np.ndarray) -> np.ndarray:
        """(n, n): X C⁻¹ X', where column i of X is the (time,) `curve` at site i alone."""
        padded = np.pad(curve, (0, len(self._steps.rows) - len(curve)))
        return np.asarray(_gram_by_site(self._steps, padded))

    def step_grams(self) -> tuple[np.ndarray, np.ndarray]:
        """(time, n, n): D[t] C⁻¹ D[t]' and D[0] C⁻¹ D[t]', where row i of D[t] is 1 at site i from
        time point t on."""
        own, with_first = (np.asarray(x)[: len(self.rows)] for x in _step_grams(self._steps))
        return own, with_first

    def compile(self) -> None:
        _step_grams.compile(self._steps)
        _gram_by_site.compile(self._steps, np.zeros(len(self._steps.rows)))

    def _step_back(self, adjoint: np.ndarray, t: int) -> None:
        """Multiplies rows by the transition into time point t, in place."""
        n = self.rows.shape[1]
        for j in range(1, self.into_signal.shape[1]):
            block = adjoint[:, j * n : (j + 1) * n]
            block *= self.ar_coefficients[t, j]
            block += adjoint[:, :n] * self.into_signal[t, j]
        adjoint[:, :n] *= self.ar_coefficients[t, 0]


def filter_gains(system: System, precision: Float[Array, "time n"]) -> GainSteps:
    """For a system of full blocks."""
    steps, (n_times, n_fields, n) = system.transitions(), system.loadings.shape

    def forward(t: Array, belief: Belief, rows: Array) -> tuple:
        belief = predict(system, system.algebra.hold(at(steps, t)), belief)
        belief, _ = update(system.algebra, belief, jnp.zeros((1, n)), at(precision, t))
        row = jnp.hstack([belief.covariance[0, j] for j in range(n_fields)])
        return belief, store(rows, t, row)

    start = system.empty_belief(1), jnp.zeros((n_times, n, n_fields * n))
    rows = over_time(system.length, n_times, forward, *start)
    inside = jnp.arange(n_times)[:, None] < system.length
    return GainSteps(rows, steps.ar_coefficients, steps.into_signal, precision * inside)


def _filtered(
    step: GainSteps, state: Float[Array, "n state"], value: Float[Array, ""] | float
) -> tuple[Float[Array, "n state"], Float[Array, "n n"]]:
    """The next state and the prediction error, of a column for each site that has `value` there."""
    blocks, n = jnp.split(state, len(step.into_signal), axis=1), len(state)
    signal = hold(sum(block * d for block, d in zip(blocks, step.into_signal, strict=True)))
    others = (c * block for c, block in zip(step.ar_coefficients[1:], blocks[1:], strict=True))
    error = value * np.eye(n) - signal
    return jnp.hstack([signal, *others]) + (error * step.precision) @ step.rows, error


@kept_jit
def _gram_by_site(steps: GainSteps, curve: Float[Array, " time"]) -> Float[Array, "n n"]:
    def forward(carried: tuple, row: tuple[GainSteps, Array]) -> tuple[tuple, None]:
        (state, gram), (step, value), n = carried, row, len(carried[1])
        state, error = _filtered(step, state, value)
        return (state, gram + ((value * np.eye(n) - state[:, :n]) * step.precision) @ error.T), None

    start = jnp.zeros_like(steps.rows[0]), jnp.zeros_like(steps.rows[0, :, : steps.rows.shape[1]])
    gram = lax.scan(forward, start, (steps, curve))[0][1]
    return (gram + gram.T) / 2


@kept_jit
def _step_grams(steps: GainSteps) -> tuple[Float[Array, "time n n"], Float[Array, "time n n"]]:
    """The step is one more block of the state, which is constant and has no variance, so one
    backward pass gives every date (de Jong and Penzer, 1998).

    What the time points from t on add to a column's square is a quadratic form in minus its state
    and in its step. With the gain K, the error e = Z·x + d and the state x − K'·e after it, going
    back through an update is

        N ← N − E'·K·N − N·K'·E + E'·(F⁻¹ + K·N·K')·E,        E = (Z, I)
    """
    _, n, size = steps.rows.shape
    zero = jnp.zeros_like(steps.rows[0])
    states = lax.scan(lambda state, step: (_filtered(step, state, 1.0)[0], state), zero, steps)[1]

    def stepped_back(rows: Array, step: GainSteps) -> Array:
        """The transposed transition times a matrix, whose last block of rows is the step's."""
        first, *others, last = jnp.split(rows, len(rows) // n)
        c, d = step.ar_coefficients, step.into_signal[..., None]
        moved = (c[j] * block + d[j] * first for j, block in enumerate(others, 1))
        return hold(jnp.vstack([c[0] * first, *moved, last]))

    def backward(curvature: Array, row: tuple[GainSteps, Array]) -> tuple[Array, tuple]:
        step, state = row
        gain = hold(step.precision[:, None] * step.rows)
        pulled = gain @ curvature[:size]
        own = (np.eye(n) - gain[:, :n]) * step.precision + pulled[:, :size] @ gain.T
        between = jnp.zeros((n, size - n))
        pulled = hold(pulled - jnp.hstack([own, between, own]) / 2)
        # Half of N, added to its own transpose, since the recursion would amplify any asymmetry.
        half = hold(curvature / 2 - jnp.vstack([pulled, jnp.zeros((size - n, size + n)), pulled]))
        half = stepped_back(hold(stepped_back(half, step).T), step)
        curvature = half + hold(half.T)
        of_step = curvature[size:, size:]
        return curvature, (of_step, of_step - state @ curvature[:size, size:])

    return lax.scan(backward, jnp.zeros((size + n, size + n)), (steps, states), reverse=True)[1]
