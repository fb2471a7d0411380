"""Modes of ψ at one changepoint, and their Hessians."""

from collections.abc import Sequence

import numpy as np

from stcp_jax.evidence.batches import LEAST_PRECISION, TOLERANCE, Engine, Mode, Start
from stcp_jax.evidence.change_model import floored
from stcp_jax.evidence.ep import Approximation
from stcp_jax.evidence.quasi_newton import Effort

# Modes this far below the best at their changepoint add nothing to the integral.
NEGLIGIBLE = 6.0
_ROUNDS, _STEPS_A_ROUND = 10, 6
_STEPS_AFTER_SURROGATE = 1
_ENOUGH_GAIN = 0.1
_PROBE_TOLERANCE = 0.01


def advance(
    engine: Engine, starts: Sequence[Start], going: Sequence[Mode], known: Sequence[Mode]
) -> list[Mode]:
    """A few dense steps from new `starts` and from searches still `going`.

    Returns those that repeat neither each other nor a higher mode that is `known`.
    """
    steps = [_STEPS_A_ROUND] * len(starts)
    if engine.has_surrogate and starts:
        effort = Effort(40, 1.0, 0.02, _ENOUGH_GAIN, -np.inf)  # type: ignore[arg-type]
        fresh = [s._replace(approximation=Approximation.at(*s.approximation[:2])) for s in starts]
        proposed = engine.search(fresh, [effort] * len(starts), surrogate=True)
        # Where the surrogate breaks down, dense EP takes over from the same start.
        failed = [
            s for s, m in zip(starts, proposed, strict=True) if not np.isfinite(m.log_density)
        ]
        starts = [mode.handed_over() for mode in distinct(proposed)] + failed
        steps = [_STEPS_AFTER_SURROGATE] * len(starts)
    starts, steps = (
        [*starts, *(mode.start() for mode in going)],
        steps + [_STEPS_A_ROUND] * len(going),
    )

    rivals = {m.model: m.log_density for m in sorted([*known, *going], key=lambda m: m.log_density)}
    efforts = [
        Effort(count, 0.3, 2 * TOLERANCE, _ENOUGH_GAIN, rivals.get(start.model, -np.inf))  # type: ignore[arg-type]
        for start, count in zip(starts, steps, strict=True)
    ]
    found = engine.search(starts, efforts)
    return [mode for mode in distinct([*known, *found]) if any(mode is new for new in found)]


def is_promising(mode: Mode, others: Sequence[Mode]) -> bool:
    """Whether a search is unfinished, and might yet end near the best of its model."""
    best = max(m.log_density for m in [mode, *others] if m.model is mode.model)
    return not mode.finished and mode.log_density + mode.potential > best - NEGLIGIBLE


def find_modes(engine: Engine, starts: Sequence[Start]) -> list[Mode]:
    """The distinct modes that these starts lead to, highest first."""
    done: list[Mode] = []
    going: list[Mode] = []
    for _ in range(_ROUNDS):
        found = advance(engine, starts, going, done)
        starts, going = [], [mode for mode in found if is_promising(mode, done + found)]
        done += [mode for mode in found if not is_promising(mode, done + found)]
        if not going:
            break
    return distinct(done + going)


def with_hessians(engine: Engine, modes: Sequence[Mode]) -> list[Mode]:
    """Take each Hessian from gradients about one sd away, and finish the search with it."""
    modes, pending = list(modes), list(range(len(modes)))
    for _ in range(3):
        rough = [modes[index] for index in pending]
        measured = _hessians(engine, rough, engine.has_surrogate)
        effort = Effort(12, TOLERANCE, TOLERANCE, 0.05, -np.inf)
        moving = [mode for mode in measured if mode.gain > 0.15]
        steps = [np.linalg.solve(m.precision, m.gradient) for m in moving]
        starts = [
            m.start(free=m.free + step / max(1, 2 * np.abs(step).max()))
            for m, step in zip(moving, steps, strict=True)
        ]
        moved = dict(
            zip(map(id, moving), engine.search(starts, [effort] * len(starts)), strict=True)
        )
        again = []
        for index, mode in zip(pending, measured, strict=True):
            higher = moved.get(id(mode), mode)
            modes[index] = mode
            if higher.log_density > mode.log_density:
                modes[index] = higher._replace(precision=mode.precision, measured=True)
            if higher.log_density > mode.log_density + 1.5:
                again.append(index)
        if not (pending := again):
            break
    return modes


def _hessians(engine: Engine, modes: list[Mode], surrogate: bool) -> list[Mode]:
    centres = engine.evaluate(
        [m.handed_over() if surrogate else m.start() for m in modes], TOLERANCE / 2, surrogate
    )
    axes = [np.linalg.eigh(mode.precision) for mode in modes]
    steps = [(vectors / np.sqrt(values)).T * 1.3 for values, vectors in axes]
    starts = [
        c.start(free=c.free + step) for c, rows in zip(centres, steps, strict=True) for step in rows
    ]
    found = iter(engine.evaluate(starts, _PROBE_TOLERANCE, surrogate))
    measured = []
    for mode, centre, rows in zip(modes, centres, steps, strict=True):
        probes = [next(found) for _ in rows]
        if not np.isfinite([point.log_density for point in (centre, *probes)]).all():
            measured += (
                _hessians(engine, [mode], False) if surrogate else [mode._replace(measured=True)]
            )
            continue
        root = np.linalg.inv(rows)
        whitened = np.array([centre.gradient - probe.gradient for probe in probes]) @ rows.T
        precision = floored(root @ floored(whitened, 0.1) @ root.T, LEAST_PRECISION)
        if not surrogate:
            mode = centre
        measured.append(mode._replace(precision=precision, measured=True, finished=True))
    return measured


def distinct(modes: Sequence[Mode]) -> list[Mode]:
    """By falling height, less those that broke down or repeat a higher one or its mirror image."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_density):
        if np.isfinite(mode.log_density) and not any(_repeats(mode, other) for other in kept):
            kept.append(mode)
    return kept


def _repeats(mode: Mode, higher: Mode) -> bool:
    return mode.model is higher.model and mode.t0 == higher.t0 and alike(mode.free, higher)


def alike(free: np.ndarray, mode: Mode) -> bool:
    """Whether `free` or its mirror image lies on the slopes of `mode`."""
    mirror = mode.model.mirror
    images = [free] if mirror is None else [free, free[mirror]]
    return any(
        mode.squared_distance(x) < 6 or np.abs(x - mode.free).max(initial=0) < 0.6 for x in images
    )


def leading(modes: Sequence[Mode], depth: float = NEGLIGIBLE) -> list[Mode]:
    modes = distinct(modes)
    return [mode for mode in modes if mode.log_density >= modes[0].log_density - depth]
