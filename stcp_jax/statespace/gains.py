"""The filter's gains, kept so that the host can solve with any number of columns.

The covariance recursion is `kalman`'s, and runs once on the device. What is left is linear in the
columns, and a compiled kernel would be compiled again for each number of them.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from stcp_jax.runtime.compiling import over_time
from stcp_jax.statespace.kalman import Belief, System, at, predict, store, update

_STEPS_A_PRODUCT = 16  # so that a large Gram matrix is not passed over at every time point


class Gains(NamedTuple):
    """Solves with C = Cov(s) + diag(1 / precision). The state is its blocks side by side."""

    rows: np.ndarray  # (time, n, state): the signal's rows of the filtered covariance
    ar_coefficients: np.ndarray  # (time, field)
    into_signal: np.ndarray  # (time, field, n)
    precision: np.ndarray  # (time, n)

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

    def step_information(self, patterns: np.ndarray) -> np.ndarray:
        """(time, pattern): d'C⁻¹d, where d is a row of `patterns` from that time point on.

        The step is one more block of the state, which is constant and has no variance, so one
        backward pass gives every date (de Jong and Penzer, 1998).
        """
        n_times, n, size = self.rows.shape
        curvature, found = np.zeros((size + n, size + n)), np.empty((n_times, len(patterns)))
        observed = slice(n), slice(size, None)
        for t in reversed(range(n_times)):
            gain = self.precision[t, :, None] * self.rows[t]
            pulled = gain @ curvature[:size]
            own = (np.eye(n) - gain[:, :n]) * self.precision[t] + pulled[:, :size] @ gain.T
            for block in observed:
                pulled[:, block] -= own / 2
            half = np.zeros_like(curvature)
            half[observed[0]] = half[observed[1]] = pulled
            curvature -= half + half.T
            found[t] = np.einsum("pn,pn->p", patterns @ curvature[size:, size:], patterns)
            self._step_back(curvature, t)
            curvature = curvature.T.copy()
            self._step_back(curvature, t)
            curvature = (curvature + curvature.T) / 2  # the recursion would amplify any asymmetry
        return found

    def _step_back(self, adjoint: np.ndarray, t: int) -> None:
        """Multiplies rows by the transition into time point t, in place."""
        n = self.rows.shape[1]
        for j in range(1, self.into_signal.shape[1]):
            block = adjoint[:, j * n : (j + 1) * n]
            block *= self.ar_coefficients[t, j]
            block += adjoint[:, :n] * self.into_signal[t, j]
        adjoint[:, :n] *= self.ar_coefficients[t, 0]


def filter_gains(system: System, precision: Array) -> Gains:
    """For a system of full blocks. The arrays are on the device, and keep their padding in time."""
    steps, (n_times, n_fields, n) = system.transitions(), system.loadings.shape

    def forward(t: Array, belief: Belief, rows: Array) -> tuple:
        belief = predict(system, system.algebra.hold(at(steps, t)), belief)
        belief, _ = update(system.algebra, belief, jnp.zeros((1, n)), at(precision, t))
        row = jnp.hstack([belief.covariance[0, j] for j in range(n_fields)])
        return belief, store(rows, t, row)

    start = system.empty_belief(1), jnp.zeros((n_times, n, n_fields * n))
    rows = over_time(system.length, n_times, forward, *start)
    return Gains(rows, steps.ar_coefficients, steps.into_signal, precision)  # type: ignore[arg-type]
