"""Running the kernels of one span in batches: a thread each on a CPU, and `vmap` elsewhere."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import Any

import jax
import numpy as np

from stcp_jax.ep.change_model import ChangeModel, floored
from stcp_jax.ep.dense import Dense, profile_over_dates, solve_with_factors
from stcp_jax.ep.factors import Cavities
from stcp_jax.ep.points import Mode, Start
from stcp_jax.ep.propagation import Approximation
from stcp_jax.ep.quasi_newton import Effort, Search, find_mode
from stcp_jax.ep.span_data import SpanData
from stcp_jax.ep.spectral import Spectral
from stcp_jax.runtime.compiling import jit
from stcp_jax.runtime.cost import BATCH, ep_step_seconds
from stcp_jax.runtime.executables import kept_jit
from stcp_jax.runtime.parallel import map_threads

# The prior alone has a precision of 1; a flat stretch of the density may show a little less.
LEAST_PRECISION = 0.7
# A residual that leaves the log evidence within a few hundredths of EP's fixed point.
TOLERANCE = 5e-3
# Where a dense step through one time point costs less, the surrogate is not worth compiling.
SURROGATE_STEP_COST = 1.5e-4
_LOG_2PI = math.log(2 * math.pi)

# Work done in this process, for the benchmarks: passes, profiles, kernel calls and batches.
tally: Counter[str] = Counter()


@cache
def compiled(kernel: Callable, batched: bool) -> jit:
    """`kernel(solver, *task)`, or the same over a stack of tasks."""
    if batched:
        return jit(lambda solver, *tasks: jax.vmap(partial(kernel, solver))(*tasks))
    return kept_jit(kernel)


def on_accelerator() -> bool:
    return next(iter(jax.device_put(0).devices())).platform != "cpu"


class Engine:
    """One span on the device. On an accelerator each method is one call a batch."""

    def __init__(self, data: SpanData) -> None:
        self._data, self._batched = data, on_accelerator()
        self._dense = jax.device_put(Dense(data))
        (n_padded, n_fields, n), length = data.loadings.shape, int(data.length)
        pays = ep_step_seconds(n, n_fields) > SURROGATE_STEP_COST and 4 * length > n_padded
        self.has_surrogate = pays and bool(data.distances.any())

    @cached_property
    def _spectral(self) -> Spectral:
        return jax.device_put(Spectral.of(self._data))

    def initial(self, model: ChangeModel, t0: int, free: np.ndarray) -> Start:
        cavities = Cavities.initial(np.asarray(self._data.levels))
        cutpoints = 1.5 * np.arange(model.panel.n_levels - 1)
        approximation = Approximation.at(cavities, cutpoints)
        return Start(model, t0, free, approximation, model.precision_guess(t0), far=True)

    def compile(self, start: Start, *, profiles: bool = True) -> None:
        """All kernels side by side, where their first uses would compile them one by one."""
        task = search_task(start, Effort(0, 1e30, 1e30))
        jobs: list[tuple] = [(find_mode, self._dense, task)]
        if self.has_surrogate:
            jobs.insert(0, (find_mode, self._spectral, task))
        if profiles:
            factors = start.approximation.held_back
            jobs.append((profile_over_dates, self._dense, (*task[:2], factors)))

        def run(job: tuple) -> None:
            kernel, solver, task = job
            one_step = solver.data._replace(length=jax.device_put(np.int32(1)))
            self._run(kernel, solver._replace(data=one_step), [task])

        map_threads(run, jobs)

    def search(
        self, starts: Sequence[Start], efforts: Sequence[Effort], surrogate: bool = False
    ) -> list[Mode]:
        if not starts:
            return []
        solver = self._spectral if surrogate else self._dense
        found = self._run(find_mode, solver, list(map(search_task, starts, efforts)))
        passes = sum(int(search.passes) for search in found)
        tally["spectral passes" if surrogate else "dense passes"] += passes
        return list(map(found_mode, starts, efforts, found))

    def evaluate(
        self, starts: Sequence[Start], tolerance: float = TOLERANCE, surrogate: bool = False
    ) -> list[Mode]:
        """EP at each start, without a step."""
        return self.search(starts, [Effort(0, tolerance, tolerance)] * len(starts), surrogate)

    def profiles(self, modes: Sequence[Mode]) -> list[np.ndarray]:
        """The shape of the log density over t0 = 0..T, with ψ and the factors fixed.

        It is −∞ at both ends.
        """
        tasks = list(map(profile_task, modes))
        tally["profiles"] += len(tasks)
        found = np.reshape(
            self._run(profile_over_dates, self._dense, tasks), (-1, len(self._data.gaps))
        )
        inner = np.where(np.isfinite(found), found, -np.inf)[:, 1 : int(self._data.length)]
        return list(np.pad(inner, ((0, 0), (1, 1)), constant_values=-np.inf))

    def solve(
        self, model: ChangeModel, t0: int, tasks: Sequence[tuple[np.ndarray, np.ndarray, Any]]
    ) -> list[np.ndarray]:
        """For each ψ, (column, time, site) array and factors' precision, `solve_with_factors`."""
        length, extra = int(self._data.length), len(self._data.gaps) - int(self._data.length)
        padded = [
            (
                model.change_at(t0),
                _padded(model, free),
                np.pad(columns, ((0, 0), (0, extra), (0, 0))),
                np.asarray(precision, float),
            )
            for free, columns, precision in tasks
        ]
        return [x[:, :length] for x in self._run(solve_with_factors, self._dense, padded)]

    def _run(self, kernel: Callable, solver: Any, tasks: list[tuple]) -> list[Any]:
        if not tasks:
            return []
        function = partial(compiled(kernel, self._batched), solver)
        tally["batches"] += math.ceil(len(tasks) / BATCH)
        tally["tasks"] += len(tasks)
        if not self._batched:
            return map_threads(lambda task: jax.tree.map(np.asarray, function(*task)), tasks)
        return in_batches(function, tasks)


def in_batches(function: Callable, tasks: list[tuple]) -> list[Any]:
    """The result of each task, from a `function` that takes stacks of them."""
    results = []
    for first in range(0, len(tasks), BATCH):
        chunk = tasks[first : first + BATCH]
        filled = chunk + chunk[-1:] * (BATCH - len(chunk))
        stacks = jax.device_get(function(*jax.tree.map(lambda *rows: np.stack(rows), *filled)))
        results += [jax.tree.map(lambda x, i=i: x[i], stacks) for i in range(len(chunk))]
    return results


def _padded(model: ChangeModel, free: np.ndarray) -> np.ndarray:
    """Every model's vector has one length. The spare entries stay at their prior's mode of 0."""
    return np.concatenate([free, np.zeros(model.capacity - model.size)])


def profile_task(mode: Mode) -> tuple:
    return mode.model.change_at(mode.t0), _padded(mode.model, mode.free), mode.factors


def search_task(start: Start, effort: Effort) -> tuple:
    model = start.model
    covariance = np.eye(model.capacity)
    covariance[: model.size, : model.size] = np.linalg.inv(start.precision)
    constant = model.size * _LOG_2PI / 2
    effort = effort._replace(rival=effort.rival + constant, floor=effort.floor + constant)
    effort = Effort(np.int32(effort.steps), *map(np.float64, effort[1:]))
    free = _padded(model, start.free)
    return model.change_at(start.t0), free, start.approximation, covariance, effort


def found_mode(start: Start, effort: Effort, search: Search) -> Mode:
    best, size = jax.tree.map(np.asarray, search.best), start.model.size
    if not np.isfinite(best.log_density):
        return Mode(*start[:5], -np.inf, np.zeros(size), best.factors, False, True)
    precision = start.precision
    if search.steps > 0 and np.isfinite(search.covariance).all():
        covariance = floored(np.asarray(search.covariance)[:size, :size], 1e-9)
        precision = floored(np.linalg.inv(covariance), LEAST_PRECISION)
    return Mode(
        start.model,
        start.t0,
        best.free[:size],
        best.approximation,
        precision,
        float(best.log_density) - size * _LOG_2PI / 2,
        best.gradient[:size],
        best.factors,
        converged=bool(best.residual <= max(effort.first_tolerance, 10 * TOLERANCE)),
        finished=bool(search.steps < effort.steps or search.calm > 0),
    )
