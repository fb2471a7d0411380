"""The fixed inputs of the published sweep, its state, and the start that Algorithm 1 gives it.

Along a leading axis of length 2, index 0 is before the change or the field U, and index 1 is after
the change or the field V.
"""

from typing import NamedTuple, Self

import numpy as np
from jax import Array

from stcp_jax.data.panel import Panel
from stcp_jax.model.design import Design, segment_designs
from stcp_jax.model.inputs import Inputs, pad_time
from stcp_jax.model.log_priors import LogPrior
from stcp_jax.model.priors import Prior

# The cutpoints' conditionals walk through the cells of two levels in blocks of this size.
BLOCK = 512


def _padded_length(n_times: int) -> int:
    """The next of 32, 48, 64, 96, 128, 192, ...: each new length costs a compilation."""
    power = max(32, 1 << (n_times - 1).bit_length())
    return 3 * power // 4 if power > 32 and 4 * n_times <= 3 * power else power


class Problem(NamedTuple):
    """A panel, a prior and a choice of t0, as arrays whose shapes depend on the padded size alone.

    So M1, M2 and M1 at a fixed t0 share one compiled sweep, as do spans of similar length.
    """

    levels: Array  # (time, site); 0 where missing or padded
    counted: Array  # (time,): False in the padding
    gaps: Array  # (time,) since the point before
    distances: Array
    columns: Array  # (column, time, site): the intercept's, the fixed, then the varying covariates
    cross_products: Array  # (t0, column, column, site): sums over the time points up to t0
    kept: Array  # (2, column): False for a covariate that is left out
    by_level: Array  # positions of the cells in order of level, then one block of filler
    level_starts: Array  # where each level, from 0 to m + 1, begins in `by_level`
    t0_log_prior: Array  # (t0,)
    n_segments: Array  # 1 for M2
    kappa: Array
    space_decay: LogPrior
    time_decay: LogPrior
    slope_decay: LogPrior
    largest_gap: Array

    @classmethod
    def of(cls, panel: Panel, t0: int | None, prior: Prior) -> Self:
        """`t0` is None to sample it, and T for the model with no change."""
        n_times, length = panel.n_times, _padded_length(panel.n_times)
        inputs = Inputs.of(panel, prior)
        parts = segment_designs(panel, [t0]) if t0 and t0 < n_times else [Design.of(panel)] * 2
        columns = np.concatenate([inputs.fixed, inputs.varying], axis=-1)
        columns = np.moveaxis(pad_time(columns, length), -1, 0)
        products = np.einsum("ptn,qtn->tpqn", columns, columns).cumsum(axis=0)
        levels = pad_time(inputs.levels, length)
        by_level = np.argsort(levels, axis=None, kind="stable")
        splits = np.arange(length + 1)
        problem = (
            levels,
            splits[:-1] < n_times,
            pad_time(inputs.gaps, length, np.inf),
            inputs.distances,
            columns,
            np.concatenate([np.zeros_like(products[:1]), products]),
            np.array([[True, *part.fixed_kept, *part.varying_kept] for part in parts]),
            np.pad(by_level, (0, BLOCK)).astype(np.int32),
            np.searchsorted(levels.flat[by_level], np.arange(panel.n_levels + 2)),
            np.where(splits <= n_times if t0 is None else splits == t0, 0.0, -np.inf),
            np.asarray(1 if t0 == n_times else 2),
            inputs.kappa,
            *map(LogPrior.of, (prior.space_decay, prior.time_decay)),
            inputs.priors.slope_decay,
            np.exp(inputs.priors.gap.location),
        )
        return cls(*problem)  # type: ignore[arg-type]


class Sliced(NamedTuple):
    """A value for each slice-sampled parameter. Decays are on the log scale."""

    cutpoints: Array  # (δ2, ...)
    slope_decay: Array  # (2, varying covariate)
    space_decay: Array  # (2,)
    time_decay: Array  # (2,)


class State(NamedTuple):
    """One draw. π is not part of it, since each sweep draws π before using it."""

    fixed: Array  # (2, 1 + fixed covariate): β0 and β
    varying: Array  # (2, varying covariate, site): γ
    fields: Array  # (2, time, site)
    t0: Array
    sliced: Sliced
    widths: Sliced  # of each slice sampler's first interval


def initial_state(rng: np.random.Generator, panel: Panel, problem: Problem) -> State:
    """Both fields at zero, and everything else at a random feasible value."""
    n_fixed, n_varying = 1 + len(panel.covariates.names), len(panel.varying.names)

    def log_decays(prior: LogPrior, *shape: int) -> np.ndarray:
        return np.asarray(prior.location) - rng.exponential(size=(2, *shape))

    gaps = rng.uniform(0.25, 1, panel.n_levels - 2) * min(2.0, float(problem.largest_gap))
    sliced = (
        np.cumsum(gaps),
        log_decays(problem.slope_decay, n_varying),
        log_decays(problem.space_decay),
        log_decays(problem.time_decay),
    )
    state = (
        rng.standard_normal((2, n_fixed)) * np.asarray(problem.kept)[:, :n_fixed],
        np.zeros((2, n_varying, panel.n_sites)),
        np.zeros((2, *problem.levels.shape)),
        np.asarray(rng.choice(np.flatnonzero(np.isfinite(np.asarray(problem.t0_log_prior))))),
        Sliced(*sliced),  # type: ignore[arg-type]
        Sliced(*map(np.ones_like, sliced)),  # type: ignore[arg-type]
    )
    return State(*state)  # type: ignore[arg-type]
