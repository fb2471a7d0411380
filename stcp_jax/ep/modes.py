"""Modes of ψ at one changepoint."""

from collections.abc import Sequence

import numpy as np

from stcp_jax.ep.batches import TOLERANCE, Engine
from stcp_jax.ep.points import Mode, Start
from stcp_jax.ep.quasi_newton import Effort
from stcp_jax.model.hyperparameters import SPACE_DECAY, TIME_DECAY

# Starts for (U, V), as decays per median distance and per step: a regional field with a local
# one, slow and fast either way round, and a field common to all sites with a regional one.
FIELD_STARTS = (((0.5, 0.1), (6.0, 0.6)), ((0.5, 0.6), (6.0, 0.1)), ((0.05, 0.1), (1.5, 0.3)))
# Modes this far below the best at their changepoint add nothing to the integral.
NEGLIGIBLE = 6.0
_ROUNDS = 10
_ROUND = Effort(steps=6, first_tolerance=0.3, tolerance=2 * TOLERANCE, enough=0.1)
_BY_SURROGATE = Effort(steps=30, first_tolerance=1.0, tolerance=0.03, enough=0.15)
_AFTER_SURROGATE = _ROUND._replace(steps=0, first_tolerance=0.1)


def advance(
    engine: Engine,
    starts: Sequence[Start],
    going: Sequence[Mode],
    known: Sequence[Mode],
    compete: bool = True,
) -> list[Mode]:
    """A round of dense EP from new `starts`, and for the searches still `going`.

    Returns those that repeat neither each other nor a higher mode that is `known`. If they
    `compete`, a search takes less care the further it lies below the best of any model.
    """
    far = [start for start in starts if start.far and engine.has_surrogate]
    proposed = engine.search([s.handed_over() for s in far], [_BY_SURROGATE] * len(far), True)
    # Where the surrogate breaks down, dense EP takes over from the same start.
    direct = [s for s, mode in zip(far, proposed, strict=True) if np.isinf(mode.log_density)]
    direct += [start for start in starts if not (start.far and engine.has_surrogate)]
    tasks = [(start, _ROUND) for start in direct + [mode.start() for mode in going]]
    tasks += [(mode.start().handed_over(), _AFTER_SURROGATE) for mode in distinct(proposed)]

    best = max((mode.log_density for mode in [*known, *going]), default=-np.inf)
    efforts = [effort._replace(rival=best) if compete else effort for _, effort in tasks]
    found = engine.search([start for start, _ in tasks], efforts)
    return [mode for mode in distinct([*known, *found]) if any(mode is new for new in found)]


def is_promising(mode: Mode, others: Sequence[Mode]) -> bool:
    """Whether a search is unfinished and matters: it may end near the best of all, or it leads
    its model and has much to gain."""
    best = max(other.log_density for other in [mode, *others])
    own_best = max(m.log_density for m in [mode, *others] if m.model is mode.model)
    reach = mode.log_density + mode.potential
    return not mode.finished and (reach > best - 4 or reach > own_best + 3)


def find_modes(engine: Engine, starts: Sequence[Start], known: Sequence[Mode] = ()) -> list[Mode]:
    """The distinct modes among those `known` and those that the starts lead to, highest first."""
    done = list(known)
    going: list[Mode] = []
    for _ in range(_ROUNDS):
        if not starts and not going:
            break
        found = advance(engine, starts, going, done, len({m.model for m in going + done}) == 1)
        starts, going, everyone = [], [], done + found
        for mode in found:
            rivals = [other for other in everyone if other.model is mode.model]
            (going if is_promising(mode, rivals) else done).append(mode)
    return distinct(done + going)


def distinct(modes: Sequence[Mode]) -> list[Mode]:
    """By falling height, less those that broke down or repeat a higher one or its mirror image."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_density):
        higher = [other for other in kept if other.model is mode.model and other.t0 == mode.t0]
        if np.isfinite(mode.log_density) and not any(alike(mode.free, other) for other in higher):
            kept.append(mode)
    return kept


def leading(modes: Sequence[Mode], depth: float = NEGLIGIBLE) -> list[Mode]:
    modes = distinct(modes)
    return [mode for mode in modes if mode.log_density >= modes[0].log_density - depth]


def alike(free: np.ndarray, mode: Mode) -> bool:
    """Whether `free` or its mirror image lies on the slopes of `mode`."""
    mirror = mode.model.mirror
    images = [free] if mirror is None else [free, free[mirror]]
    return any(mode.squared_distance(x) < 6 or np.abs(x - mode.free).max() < 0.6 for x in images)


def same_labels(first: Mode, second: Mode) -> bool:
    """Whether two modes give U much the same spatial and temporal decay."""
    ours, theirs = (mode.model.expand(mode.free).shared for mode in (first, second))
    return bool(np.abs(ours - theirs)[[SPACE_DECAY, TIME_DECAY]].max() < 0.7)
