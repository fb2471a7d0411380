"""Finding the changepoints and hyperparameters that carry the weight of each kind of change."""

from collections.abc import Sequence

import numpy as np

from stcp_jax.ep.batches import TOLERANCE, Engine
from stcp_jax.ep.change_model import ChangeModel
from stcp_jax.ep.modes import FIELD_STARTS, NEGLIGIBLE, advance, find_modes, is_promising, leading
from stcp_jax.ep.points import Mode, Start
from stcp_jax.ep.quasi_newton import Effort
from stcp_jax.evidence import starts as propose
from stcp_jax.evidence.profile import Profile, is_near, peaks, with_profiles
from stcp_jax.model.kinds import COVARIANCE, EVERYTHING

_ROUNDS = 14
# A search moves on if its profile is this much higher at another date.
_MISPLACED = 2.0


def unchanged_modes(engine: Engine, models: Sequence[ChangeModel]) -> list[Mode]:
    """The leading modes of each of these models without a change."""
    starts = [
        engine.initial(model, model.panel.n_times, model.free_near(*fields))
        for model in models
        for fields in FIELD_STARTS
    ]
    engine.compile(starts[0])
    found = find_modes(engine, starts)
    return [mode for model in models for mode in leading([m for m in found if m.model is model])]


def better_unchanged(engine: Engine, known: Mode, changed: Sequence[Mode]) -> list[Mode]:
    """Higher points without a change, among those that the modes with one suggest.

    A search that stopped short on a flat ridge would otherwise count in favour of a change.
    """
    starts = []
    for mode in changed:
        values, longer = mode.model.expand(mode.free), [int(2 * mode.t0 < known.t0)] * 2
        values = values._replace(own=values.own[longer], slope_decays=values.slope_decays[longer])
        free = known.model.free(values)
        if known.squared_distance(free) > 2:
            source = mode if mode.log_density < known.log_density + NEGLIGIBLE else known
            starts.append(known.start(free=free, approximation=source.approximation))
    effort = Effort(0, 2 * TOLERANCE, 0.0, floor=known.log_density)
    found = engine.search(starts, [effort] * len(starts))
    return leading([mode for mode in found if mode.log_density > known.log_density + 0.5])


def explore(engine: Engine, origins: dict[ChangeModel, list[Mode]]) -> list[Profile]:
    """From each model's modes without a change, alternate steps in ψ and moves to the peaks of the
    profile over dates, until no better mode appears. All kinds advance in the same batches."""
    starts = _first_starts(engine, origins)
    going: list[Profile] = []
    done: list[Profile] = []
    tried: list[Start] = []
    for rounds_left in reversed(range(_ROUNDS)):
        tried += starts
        known = [profile.mode for profile in done]
        found = advance(engine, starts, [profile.mode for profile in going], known)
        reached, going = _profiled(engine, found, going + done), []
        for profile in reached:
            mode, curve = profile
            well_placed = curve.max() < mode.log_density + _MISPLACED
            goes_on = rounds_left and well_placed and is_promising(mode, known + found)
            (going if goes_on else done).append(profile)
        starts = [
            start
            for model, modes in origins.items()
            for start in _next_starts(model, modes[0], done, going, tried)
            if not any(_repeats(start, other) for other in tried)
        ]
        if not starts and not going:
            break
    return done


def _profiled(engine: Engine, modes: list[Mode], known: list[Profile]) -> list[Profile]:
    """Each mode with its profile, which one at much the same place may already have."""
    twins = [next((p for p in known if _repeats(mode, p.mode, 0.6)), None) for mode in modes]
    pairs = list(zip(modes, twins, strict=True))
    new = with_profiles(engine, [mode for mode, twin in pairs if twin is None])
    return new + [twin.through(mode) for mode, twin in pairs if twin is not None]


def _repeats(first: Start | Mode, second: Start | Mode, within: float = 0.3) -> bool:
    same_place = first.model is second.model and first.t0 == second.t0
    return same_place and bool(np.abs(first.free - second.free).max() < within)


def _first_starts(engine: Engine, origins: dict[ChangeModel, list[Mode]]) -> list[Start]:
    """At the peak of each kind's profile, with either field as the one that changes."""
    points = [
        (model, mode, switched)
        for model, modes in origins.items()
        for mode in modes[: 2 if model.kind == EVERYTHING else 1]
        for switched in ((False, True) if model.new_field else (False,))
        # Without slopes this kind has the peaks of `everything`, and starts from its modes.
        if model.kind != COVARIANCE or model.has_slopes
    ]
    curves = engine.profiles([propose.inherited(model, mode, 1, s) for model, mode, s in points])
    starts, lesser = [], []
    for (model, mode, switched), curve in zip(points, curves, strict=True):
        n_times, (peak, *others) = model.panel.n_times, peaks(curve)
        starts.append(propose.inherited(model, mode, peak, switched).start())
        # While both Vs are alike a profile cannot see a change in covariance: let them part.
        inner = max(1, (1 + switched) * n_times // 3)
        explores = model.kind == EVERYTHING and mode is origins[model][0]
        if explores and not is_near(inner, peak, n_times):
            starts.append(propose.inherited(model, mode, inner, switched).start(far=True))
        if model.new_field and mode is origins[model][0]:
            # New slopes cost so much that the peaks of a new V show best without them.
            count = 1 if model.has_slopes and model.kind == EVERYTHING else 2
            lesser += [propose.inherited(model, mode, t0, switched) for t0 in others[:count]]
    return starts + _steepest(engine, lesser)


def _steepest(engine: Engine, points: list[Mode]) -> list[Start]:
    """Of modes without a change, each moved to a date, those whose gradient there promises most."""
    found = engine.evaluate([point.start() for point in points], 0.3)
    gains = [m.log_density + 2 * m.gain - p.log_density for m, p in zip(found, points, strict=True)]
    return [found[index].start() for index in np.argsort(gains)[::-1][:2] if gains[index] > 4]


def _next_starts(
    model: ChangeModel,
    unchanged: Mode,
    done: list[Profile],
    going: list[Profile],
    tried: list[Start],
) -> list[Start]:
    """At the peaks of a model's own profiles or, once those are settled, where others suggest."""
    ours = [profile.mode for profile in done + going if profile.mode.model is model]
    starts = propose.at_peaks([profile for profile in done if profile.mode.model is model], ours)
    if starts or not model.new_field or any(profile.mode.model is model for profile in going):
        return starts

    theirs = [profile.mode for profile in done if profile.mode.model is not model]
    if model.kind == EVERYTHING and ours:
        starts += propose.with_other_labels(ours, [s for s in tried if s.model is model])
        # A profile with fixed factors can miss a date at which the coefficients alone step.
        for step in leading([mode for mode in theirs if not mode.model.new_field])[:1]:
            if step.log_density > unchanged.log_density + 3:
                starts += propose.at_date(step.t0, ours)
    if not any(profile.mode.model.new_field for profile in going):
        starts += propose.from_other_kind(model, [m for m in theirs if m.model.new_field], ours)
    return starts
