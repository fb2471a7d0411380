"""Finding the changepoints and hyperparameters that carry the weight of each kind of change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stcp_jax.evidence.batches import TOLERANCE, Engine, Mode, Start
from stcp_jax.evidence.change_model import ChangeModel
from stcp_jax.evidence.modes import NEGLIGIBLE, advance, alike, find_modes, is_promising, leading
from stcp_jax.evidence.quasi_newton import Effort
from stcp_jax.model.hyperparameters import SCALE, SPACE_DECAY, TIME_DECAY

# Starts for (U, V), as decays per median distance and per step: a regional field with a local
# one, slow and fast either way round, and a field common to all sites with a regional one.
FIELD_STARTS = (((0.5, 0.1), (6.0, 0.6)), ((0.5, 0.6), (6.0, 0.1)), ((0.05, 0.1), (1.5, 0.3)))
_ROUNDS, _PER_ROUND = 14, 3
# A search moves on if its profile is this much higher at another date.
_MISPLACED = 2.0
# A field this much stronger than another, in prior sds of the log scale, all but hides it.
_DOMINANT = 1.5
# A profile this far below the best mode may still rise past it once ψ is fitted again.
_WITHIN_REACH = 10.0


class Profile(NamedTuple):
    """A mode at one changepoint, and the log density that it predicts at all the others."""

    mode: Mode
    curve: np.ndarray  # over t0 = 0..T


def with_profiles(engine: Engine, modes: Sequence[Mode]) -> list[Profile]:
    return [
        Profile(mode, curve - curve[mode.t0] + mode.log_density)
        for mode, curve in zip(modes, engine.profiles(modes), strict=True)
        if np.isfinite(curve[1:-1]).all()
    ]


def unchanged_modes(engine: Engine, models: Sequence[ChangeModel]) -> list[Mode]:
    """The leading modes of each of these models without a change."""
    starts = [
        engine.initial(model, model.panel.n_times, model.free_near(*fields))
        for model in models
        for fields in FIELD_STARTS
    ]
    engine.compile(starts[0])
    found = find_modes(engine, starts)
    return [m for model in models for m in leading([m for m in found if m.model is model])]


def better_unchanged(engine: Engine, known: Mode, changed: Sequence[Mode]) -> list[Mode]:
    """Higher points without a change, among those that the modes with one suggest.

    A search that stopped short on a flat ridge would otherwise count in favour of a change.
    """
    starts = []
    for mode in changed:
        values, longer = mode.model.expand(mode.free), int(2 * mode.t0 < known.t0)
        own, slope_decays = values.own[[longer] * 2], values.slope_decays[[longer] * 2]
        free = known.model.free(values._replace(own=own, slope_decays=slope_decays))
        if known.squared_distance(free) > 2:
            source = mode if mode.log_density < known.log_density + NEGLIGIBLE else known
            starts.append(
                source.start(model=known.model, t0=known.t0, free=free, precision=known.precision)
            )
    effort = Effort(0, 2 * TOLERANCE, 0.0, floor=known.log_density)
    found = engine.search(starts, [effort] * len(starts))
    return [mode for mode in found if mode.log_density > known.log_density + 0.5]


def inherited(model: ChangeModel, unchanged: Mode, t0: int, switched: bool = False) -> Mode:
    """A mode without a change, as a point of `model`."""
    values = unchanged.model.expand(unchanged.free)
    return unchanged._replace(
        model=model,
        t0=t0,
        free=model.free(values.switched() if switched else values),
        precision=model.inherited_precision(unchanged.model, unchanged.precision, t0, switched),
        measured=False,
    )


def explore(engine: Engine, origins: dict[ChangeModel, list[Mode]]) -> list[Profile]:
    """From each model's modes without a change, alternate steps in ψ and moves to the peaks of the
    profile over dates, until no better mode appears."""
    starts = _first_starts(engine, origins)
    going: list[Mode] = []
    profiles: list[Profile] = []
    tried: list[Start] = []
    for left in reversed(range(_ROUNDS)):
        tried += starts
        known = [profile.mode for profile in profiles]
        found = advance(engine, starts, going, known)
        seen = [(mode.model, mode.t0) for mode in going]
        going = [mode for mode in found if left and is_promising(mode, known + found)]
        # A search that goes on is profiled once, in case its date is not worth finishing.
        unseen = [m for m in found if not any(m is g for g in going) or (m.model, m.t0) not in seen]
        new = with_profiles(engine, unseen)
        misplaced = [p.mode for p in new if p.curve.max() > p.mode.log_density + _MISPLACED]
        going = [mode for mode in going if not any(mode is other for other in misplaced)]
        profiles += [p for p in new if not any(p.mode is mode for mode in going)]
        starts = [
            s
            for model in origins
            for s in _follow_ups(model, profiles, going, tried, origins[model][0].log_density)
        ]
        starts = [s for s in starts if not any(_same(s, other) for other in tried)]
        if not starts and not going:
            break
    return profiles


def _first_starts(engine: Engine, origins: dict[ChangeModel, list[Mode]]) -> list[Start]:
    """At the peak of each kind's profile, with either field as the one that changes."""
    everything = next(model for model in origins if model.kind == "everything")
    points = [
        (model, mode, switched)
        for model, modes in origins.items()
        for mode in modes[: 2 if model is everything else 1]
        for switched in ((False, True) if model.new_field else (False,))
        # Without covariates this kind has the peaks of `everything`, and starts from its modes.
        if model.kind != "covariance" or model.panel.varying.names or model.panel.covariates.names
    ]
    curves = engine.profiles(
        [inherited(model, mode, 1, switched) for model, mode, switched in points]
    )
    starts = []
    for (model, mode, switched), curve in zip(points, curves, strict=True):
        n_times, dates = model.panel.n_times, peaks(curve)[:1]
        if model is everything and mode is origins[model][0]:
            # While both Vs are alike a profile cannot see a change in covariance: let them part.
            inner = max(1, (1 + switched) * n_times // 3)
            dates += [] if any(_near(inner, t, n_times) for t in dates) else [inner]
        starts += [inherited(model, mode, t0, switched).start() for t0 in dates]
    return starts


def _follow_ups(
    model: ChangeModel,
    profiles: list[Profile],
    going: list[Mode],
    tried: list[Start],
    unchanged: float,
) -> list[Start]:
    """Starts that might lead somewhere new, the most promising first."""
    own = [profile for profile in profiles if profile.mode.model is model]
    modes = [p.mode for p in own] + [mode for mode in going if mode.model is model]
    top = max((mode.log_density for mode in modes), default=-np.inf)
    n_times = model.panel.n_times
    starts: list[Start] = []
    offers = [
        (p.curve[t] + p.mode.potential, t, p.mode)
        for p in own
        for t in peaks(p.curve)[:2]
        if t != p.mode.t0
    ]
    for height, t0, source in sorted(offers, key=lambda offer: -offer[0]):
        promising = height > top - (_WITHIN_REACH if model.kind == "everything" else -1)
        near = [mode for mode in modes if _near(mode.t0, t0, n_times)]
        improves = all(height > mode.log_density + 1 for mode in near)
        refuted = any(mode.t0 == t0 and same_labels(mode, source) for mode in modes)
        if promising and improves and not refuted and all(start.t0 != t0 for start in starts):
            starts.append(source.start(t0=t0))
    starts = starts[:_PER_ROUND]
    if starts or any(mode.model is model for mode in going):
        return starts

    if model.kind == "everything" and own:
        starts += _other_labels(modes, [start for start in tried if start.model is model])
        # A profile with fixed factors can miss a date that another kind has found.
        steps = [p.mode for p in profiles if not p.mode.model.new_field]
        step = max(steps, key=lambda mode: mode.log_density, default=None)
        if (
            step
            and all(abs(mode.t0 - step.t0) > 1 for mode in modes)
            and step.log_density > unchanged + 3
        ):
            first, *rest = leading(modes)
            sources = [first, *[mode for mode in rest if not same_labels(mode, first)][:1]]
            starts += [source.start(t0=step.t0) for source in sources]
    # The two kinds with a new V have much the same modes, so each tries the best of the other.
    kin = [p.mode for p in profiles if p.mode.model is not model and p.mode.model.new_field]
    settled = not any(mode.model.new_field for mode in going)
    for other in leading(kin, 2.0)[:2] if model.new_field and settled else ():
        start = borrowed(model, other)
        known = any(_near(m.t0, other.t0, n_times) and alike(start.free, m) for m in modes)
        if other.log_density > top - NEGLIGIBLE and not known:
            starts.append(start)
    return starts


def same_labels(first: Mode, second: Mode) -> bool:
    """Whether two modes give U much the same spatial and temporal decay."""
    ours, theirs = (mode.model.expand(mode.free).shared for mode in (first, second))
    return bool(np.abs(ours - theirs)[[SPACE_DECAY, TIME_DECAY]].max() < 0.7)


def borrowed(model: ChangeModel, mode: Mode) -> Start:
    """A start for `model` at a mode of another kind with the same fields."""
    places = model.free(mode.model.expand(np.arange(mode.model.size))).astype(int)
    precision = mode.precision[np.ix_(places, places)]
    precision = precision if len(set(places)) == len(places) else model.precision_guess(mode.t0)
    return mode.start(model=model, free=mode.free[places], precision=precision)


def _same(first: Start, second: Start) -> bool:
    same_place = first.model is second.model and first.t0 == second.t0
    return same_place and bool(np.abs(first.free - second.free).max() < 0.3)


def _other_labels(modes: list[Mode], tried: list[Start]) -> list[Start]:
    """The best changepoint again, with other fields as the one that runs through it."""
    best = max(modes, key=lambda mode: mode.log_density)
    model, values = best.model, best.model.expand(best.free)
    options = [values.switched()]
    if all(model.change_at(best.t0).has_field):
        # The shared field can be no stronger than the weaker V, which is the one to take over.
        weaker, stronger = np.argsort(values.own[:, SCALE], kind="stable")
        options = [values.switched(weaker)]
        options[0].own[stronger] = values.own[stronger]
        if values.shared[SCALE] > values.own[stronger, SCALE] + _DOMINANT:
            # Some sites may move for good: one regime then has a second field as strong as U.
            options += [
                values._replace(
                    own=np.where(
                        np.eye(2, dtype=bool)[k][:, None], values.shared - [0, 0, 0.5], values.own
                    )
                )
                for k in (0, 1)
            ]
    near: list[Mode | Start] = [mode for mode in modes if mode.t0 == best.t0]
    near += [start for start in tried if _near(start.t0, best.t0, model.panel.n_times)]
    return [
        best.start(free=free, precision=model.precision_guess(best.t0))
        for free in map(model.free, options)
        if not any(np.abs(free - mode.free).max() < 1 for mode in near)
    ]


def position(t0: np.ndarray | int, n_times: int) -> np.ndarray:
    """The log ratio of the two segments' lengths, on which the spread of ψ depends."""
    return np.log(t0) - np.log(n_times - t0)


def _near(first: int, second: int, n_times: int) -> bool:
    return abs(first - second) <= max(1, n_times // 12)


def peaks(curve: np.ndarray) -> list[int]:
    """The highest point, then each next highest that is a local top and near no higher one."""
    n_times = len(curve) - 1
    tops = [t for t in range(1, n_times) if curve[t] >= max(curve[t - 1], curve[t + 1])]
    found: list[int] = []
    for t in sorted(tops, key=lambda t: -curve[t]):
        if not any(_near(t, peak, n_times) for peak in found):
            found.append(t)
    return found
