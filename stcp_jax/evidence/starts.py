"""Where to look for modes of ψ: at which dates, and with which field running through the change."""

from collections.abc import Sequence

import numpy as np

from stcp_jax.ep.change_model import ChangeModel
from stcp_jax.ep.modes import NEGLIGIBLE, alike, leading, same_labels
from stcp_jax.ep.points import Mode, Start
from stcp_jax.evidence.profile import Profile, is_near, peaks
from stcp_jax.model.hyperparameters import SCALE
from stcp_jax.model.kinds import EVERYTHING

_MOST_PEAKS = 3
# A profile this far below the best mode may still rise past it once ψ is fitted again.
_WITHIN_REACH = 10.0
# A field this much stronger than another, in prior sds of the log scale, all but hides it.
_DOMINANT = 1.5


def inherited(model: ChangeModel, unchanged: Mode, t0: int, switched: bool = False) -> Mode:
    """A mode without a change, as a point of `model`."""
    values = unchanged.model.expand(unchanged.free)
    precision = model.inherited_precision(unchanged.model, unchanged.precision, t0, switched)
    return unchanged._replace(
        model=model,
        t0=t0,
        free=model.free(values.switched() if switched else values),
        precision=model.softened(precision, 0.5),
    )


def at_peaks(profiles: Sequence[Profile], modes: Sequence[Mode]) -> list[Start]:
    """At the peaks of one model's profiles that promise more than its known `modes` give."""
    top = max((mode.log_density for mode in modes), default=-np.inf)
    offers = [
        (curve[t0] + mode.potential, t0, mode)
        for mode, curve in profiles
        for t0 in peaks(curve)[:2]
        if t0 != mode.t0
    ]
    starts: list[Start] = []
    for height, t0, source in sorted(offers, key=lambda offer: -offer[0]):
        n_times, widely = source.model.panel.n_times, source.model.kind == EVERYTHING
        near = [mode for mode in modes if is_near(mode.t0, t0, n_times)]
        if (
            height > (top - _WITHIN_REACH if widely else top + 1)
            and all(height > mode.log_density + 1 for mode in near)
            and not any(mode.t0 == t0 and same_labels(mode, source) for mode in near)
            and all(start.t0 != t0 for start in starts)
        ):
            starts.append(source.start(t0=t0))
    return starts[:_MOST_PEAKS]


def with_other_labels(modes: Sequence[Mode], tried: Sequence[Start]) -> list[Start]:
    """One model's best date again, with other fields as the one that runs through it."""
    best = max(modes, key=lambda mode: mode.log_density)
    model, values = best.model, best.model.expand(best.free)
    options = [values.switched()]
    if all(model.has_field):
        # The shared field can be no stronger than the weaker V, which is the one to take over.
        weaker, stronger = np.argsort(values.own[:, SCALE], kind="stable")
        options = [values.switched(weaker)]
        options[0].own[stronger] = values.own[stronger]
        if values.shared[SCALE] > values.own[stronger, SCALE] + _DOMINANT:
            # Some sites may move for good: one regime then has a second field much like U.
            second = values.shared - 0.5 * np.eye(3)[SCALE]
            pairs = [second, values.own[1]], [values.own[0], second]
            options += [values._replace(own=np.array(pair)) for pair in pairs]
    known = [mode.free for mode in modes if mode.t0 == best.t0]
    known += [start.free for start in tried if is_near(start.t0, best.t0, model.panel.n_times)]
    return [
        best.start(free=free, precision=model.precision_guess(best.t0), far=True)
        for free in map(model.free, options)
        if not any(np.abs(free - other).max() < 1 for other in known)
    ]


def at_date(t0: int, modes: Sequence[Mode]) -> list[Start]:
    """One model's best mode under either labelling, moved to `t0` unless one lies beside it."""
    if any(abs(mode.t0 - t0) <= 1 for mode in modes):
        return []
    best, *rest = leading(modes)
    sources = [best, *(mode for mode in rest if not same_labels(mode, best))][:2]
    return [source.start(t0=t0) for source in sources]


def from_other_kind(
    model: ChangeModel, theirs: Sequence[Mode], ours: Sequence[Mode]
) -> list[Start]:
    """The two kinds with a new V have much the same modes, so each tries the best of the other."""
    top = max((mode.log_density for mode in ours), default=-np.inf)
    starts = []
    for other in leading(theirs, 2.0)[:2]:
        places = model.free(other.model.expand(np.arange(other.model.size))).astype(int)
        # Where they tie values that we leave free, the copies share none of their information.
        copies = (places[:, None] == places) & ~np.eye(len(places), dtype=bool)
        untied = ~copies.any(axis=0)
        kept = np.outer(untied, untied) | np.eye(len(places), dtype=bool)
        precision = other.precision[np.ix_(places, places)] * kept
        start = other.start(model=model, free=other.free[places], precision=precision)
        near = [mode for mode in ours if is_near(mode.t0, other.t0, model.panel.n_times)]
        if other.log_density > top - NEGLIGIBLE and not any(alike(start.free, m) for m in near):
            starts.append(start)
    return starts
