"""A quick look at many small spans through the surrogate, to choose those worth a dense test.

Each span gets one mode without a change, and the profile over dates there with either field as the
one that changes. Where a profile has a peak, ψ takes a few steps at that date. What comes out is a
rough log Bayes factor, which is never reported.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logsumexp

from stcp_jax.data.panel import Panel
from stcp_jax.ep import batches
from stcp_jax.ep.change_model import ChangeModel
from stcp_jax.ep.dense import Dense, profile_over_dates
from stcp_jax.ep.modes import FIELD_STARTS
from stcp_jax.ep.points import Mode, Start
from stcp_jax.ep.quasi_newton import Effort, find_mode
from stcp_jax.ep.span_data import SpanData
from stcp_jax.ep.spectral import Spectral
from stcp_jax.evidence.starts import inherited
from stcp_jax.model.kinds import EVERYTHING, LEVEL
from stcp_jax.model.priors import Prior
from stcp_jax.runtime.compiling import jit
from stcp_jax.runtime.scopes import usual_promotion

_UNCHANGED = Effort(steps=20, first_tolerance=2.0, tolerance=0.1, enough=0.3)
_CHANGED = Effort(steps=10, first_tolerance=0.3, tolerance=0.1, enough=0.3)
# A profile that rises no further than this above its median is not followed up.
_LEAST_PEAK = 3.5


class _Basis(NamedTuple):
    vectors: Array


class _SmallSpectral(Spectral):
    """Computes the variance along each vector. A table's length would differ between regions."""

    def correlation(self, log_decays: Array) -> Array:
        basis = self.space.vectors
        return jnp.sum(Dense(self.data).correlation(log_decays) @ basis * basis, axis=-2)


class _Span(NamedTuple):
    dense: Dense
    surrogate: Spectral
    everything: ChangeModel
    start: Start  # for the level's model, without a change

    @classmethod
    def of(cls, panel: Panel, prior: Prior) -> "_Span":
        data, first = SpanData.of(panel, prior), prior.first_segment_field
        tabled = Spectral.of(data)
        level = ChangeModel(panel, prior, LEVEL, LEVEL.has_field(first))
        return cls(
            Dense(data),
            _SmallSpectral(*tabled._replace(space=_Basis(tabled.space.vectors))),  # type: ignore[arg-type]
            ChangeModel(panel, prior, EVERYTHING, EVERYTHING.has_field(first)),
            batches.Engine(data).initial(level, panel.n_times, level.free_near(*FIELD_STARTS[0])),
        )


def screen(panels: Sequence[Panel], prior: Prior) -> np.ndarray:
    """(panel, 2): a rough log Bayes factor and the likeliest t0, for panels of one size.

    The first is −∞ where no date stands out, and +∞ where the surrogate broke down.
    """
    with jax.enable_x64(), usual_promotion():
        spans = [_Span.of(panel, prior) for panel in panels]
        unchanged = _search([(span, span.start) for span in spans], _UNCHANGED)
        curves = _profiles(spans, unchanged)
        found = np.array([(-math.inf, 1 + own[0].argmax()) for own in curves])
        tried = []
        for k, (span, mode, own) in enumerate(zip(spans, unchanged, curves, strict=True)):
            if not np.isfinite(mode.log_density + own).all():
                found[k, 0] = math.inf
            elif np.max(own.T - np.median(own, axis=1)) > _LEAST_PEAK:
                tried += [(k, *peak) for peak in _at_peaks(span, mode, own)]
        changed = _search([(spans[k], start) for k, start, _ in tried], _CHANGED)
    for (k, _, log_width), mode in zip(tried, changed, strict=True):
        gain = mode.log_density - unchanged[k].log_density + log_width
        found[k] = max(tuple(found[k]), (gain if math.isfinite(gain) else math.inf, mode.t0))
    return found


def _at_peaks(span: _Span, unchanged: Mode, curves: np.ndarray) -> list[tuple[Start, float]]:
    """Starts, each with the log of the mean height of its profile, relative to the peak."""
    plain, switched = curves
    kinds = [(span.start.model, plain, False), (span.everything, plain, False)]
    return [
        (
            inherited(model, unchanged, 1 + int(curve.argmax()), switch).start(),
            float(logsumexp(curve - curve.max()) - math.log(len(curve))),
        )
        for model, curve, switch in [*kinds, (span.everything, switched, True)]
    ]


def _search(starts: Sequence[tuple[_Span, Start]], effort: Effort) -> list[Mode]:
    tasks = [(span.surrogate, *batches.search_task(start, effort)) for span, start in starts]
    found = zip(starts, _run(find_mode, tasks), strict=True)
    return [batches.found_mode(start, effort, search) for (_, start), search in found]


def _profiles(spans: Sequence[_Span], modes: Sequence[Mode]) -> list[np.ndarray]:
    """For each span, (labelling, t0 = 1..T−1), for a change of everything."""
    tasks = [
        (span.dense, *batches.profile_task(inherited(span.everything, mode, 1, switched)))
        for span, mode in zip(spans, modes, strict=True)
        for switched in (False, True)
    ]
    curves = iter(_run(profile_over_dates, tasks))
    return [np.array([next(curves), next(curves)])[:, 1 : mode.t0] for mode in modes]


@cache
def _over_spans(kernel: Callable) -> jit:
    return jit(jax.vmap(kernel))


def _run(kernel: Callable, tasks: list[tuple]) -> list[Any]:
    """`kernel(solver, ...)` for each task. Unlike the engine's tasks, each has its own solver."""
    if not batches.on_accelerator():
        return [jax.device_get(batches.compiled(kernel, False)(*task)) for task in tasks]
    results: dict[int, Any] = {}
    for shape in {task[0].data.levels.shape for task in tasks}:
        alike = {k: task for k, task in enumerate(tasks) if task[0].data.levels.shape == shape}
        found = batches.in_batches(_over_spans(kernel), list(alike.values()))
        results.update(zip(alike, found, strict=True))
    return [results[k] for k in range(len(tasks))]
