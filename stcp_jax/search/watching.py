"""The Shiryaev–Roberts procedure, started afresh after each change (Shiryaev, 1963; Roberts, 1966).

With s time points since the last change, R = Σ exp(L(t0) − L(s)) over 0 < t0 < s. Without a change
R − s is a martingale, so on average R takes at least A time points to pass A.
"""

import logging
import math
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy.special import logsumexp

from stcp_jax.data.panel import Panel
from stcp_jax.errors import NumericalError
from stcp_jax.evidence.result import Evidence
from stcp_jax.results.detection import Span, date_posterior, distinct_kinds, fewest_dates
from stcp_jax.results.watch import SAME_CHANGE, Alarm, Silence, Watch
from stcp_jax.search.shifts import shift
from stcp_jax.search.spikes import LONGEST, find_spike, sides

WINDOW = 128  # the most time points that are weighed together, which bounds the cost of a step
# Older dates have lost what came before them to the window, and get a new chance at every step.
_OLDEST = 96
# How far the quick estimate may fall short, in logs: of R as a whole, and of its largest term.
_SHORT_OF_ALL, _SHORT_OF_ONE = 1.5, 3.5
_log = logging.getLogger(__name__)


class Statistic(Protocol):
    """All that the procedure knows of the model. `restarted` is when it last started afresh."""

    def quick(self, span: Span, restarted: int, carried: Any) -> tuple[np.ndarray, Any]:
        """Roughly the logs of R's terms, and what to carry to the next time point."""

    def full(self, span: Span, restarted: int) -> Evidence: ...

    def moved(self, span: Span, index: int) -> tuple[str, ...]:
        """The sites that moved at a change."""


def log_statistic(evidence: Evidence) -> float:
    """log R: the Bayes factor is a mean over the dates, and R their sum."""
    return evidence.log_bf + math.log(len(evidence.log_posterior) - 2)


def search_history(watch: Watch, panel: Panel, statistic: Statistic) -> Watch:
    """Find the last change in the history, which is where the first span begins."""
    watch = replace(watch, log_statistic=np.full(watch.history, np.nan), crossings=(), carried=None)
    while _can_be_weighed(span := _span(watch, watch.history)):
        evidence = statistic.full(span, watch.history)
        if log_statistic(evidence) <= math.log(watch.patience):
            break
        found = replace(_crossing(panel, span, evidence), silence="history")
        watch = replace(watch, crossings=(*watch.crossings, found))
    return watch


def take_step(watch: Watch, panel: Panel, statistic: Statistic) -> Watch:
    """Take in the next time point of `panel`."""
    seen, threshold = len(watch.log_statistic) + 1, math.log(watch.patience)
    span, crossings = _span(watch, seen), watch.crossings
    restarted = crossings[-1].raised_at if crossings else watch.history
    value, ceiling, carried = math.nan, -math.inf, watch.carried
    if _can_be_weighed(span):
        terms, carried = statistic.quick(span, restarted, carried)
        value = float(logsumexp(terms))
        ceiling = np.logaddexp(value + _SHORT_OF_ALL, terms.max() + _SHORT_OF_ONE)
    if ceiling > threshold:
        try:
            evidence = statistic.full(span, restarted)
        except NumericalError as error:
            # The next step weighs the same dates, where stopping here would stop every later call.
            _log.warning("%s", error)
            value, carried = math.nan, None
        else:
            # So far above, the carried modes have fallen behind some other.
            carried = None if value > log_statistic(evidence) + _SHORT_OF_ONE else carried
            value = log_statistic(evidence)
    if value > threshold:
        found = _crossing(panel, span, evidence)
        silence = _silence(found, crossings[-1] if crossings else None)
        sites = () if silence else statistic.moved(span, found.index)
        crossings += (replace(found, sites=sites, silence=silence),)
    return replace(
        watch,
        panel=panel.span(1, seen),
        log_statistic=np.append(watch.log_statistic, value),
        crossings=crossings,
        carried=carried,
        trail=tuple(s for s in (*watch.trail, (seen, carried)) if _is_worth_keeping(s[0], seen)),
    )


def _is_worth_keeping(then: int, now: int) -> bool:
    """The last four, and ever fewer further back, so that a revision redoes little besides."""
    return now - then < 4 * (then & -then)


def rewound(watch: Watch, panel: Panel, history: int, unchanged: int) -> Watch:
    """As it stood at or before the end of the first time points of `panel`, which are `unchanged`.

    It goes back to where it knows what it carried, so the same steps follow as in a fresh replay.
    Within the history, or with another, that is before the history is searched.
    """
    seen = len(watch.log_statistic)
    states: dict[int, Any] = {0: None}
    if seen and history == watch.history:
        states |= {history: None, **dict(watch.trail), seen: watch.carried}
    kept = max(count for count in states if count <= unchanged)
    return replace(
        watch,
        panel=panel.span(1, max(kept, history)),
        history=history,
        log_statistic=watch.log_statistic[:kept],
        carried=states[kept],
        trail=tuple(state for state in watch.trail if state[0] <= kept),
        crossings=tuple(
            replace(crossing, **_labels(panel, crossing.index, crossing.raised_at))
            for crossing in watch.crossings
            if crossing.raised_at <= kept
        ),
    )


def spike_at(watch: Watch, alarm: Alarm) -> Span | None:
    """The spike whose start or end raised `alarm`, as far as the data now show one."""
    earlier = (c.index for c in watch.crossings if c.index < alarm.index - LONGEST)
    span = max(earlier, default=0) + 1, watch.panel.n_times
    return find_spike(watch.panel, (alarm.index,), span)


def _labels(panel: Panel, index: int, seen: int) -> dict[str, Any]:
    places = {"raised_on": seen - 1, "last_before": index - 1, "first_after": index}
    return {name: panel.time_labels[place] for name, place in places.items()}


def _span(watch: Watch, seen: int) -> Span:
    last_change = watch.crossings[-1].index if watch.crossings else 0
    return max(last_change, seen - WINDOW) + 1, seen


def _can_be_weighed(span: Span) -> bool:
    return span[1] > span[0]


def _crossing(panel: Panel, span: Span, evidence: Evidence) -> Alarm:
    offset, seen = span[0] - 1, span[1]
    index = offset + evidence.likeliest()
    direction, size, *_ = shift(panel, *sides((index,), span, find_spike(panel, (index,), span)))
    return Alarm(
        raised_at=seen,
        index=index,
        **_labels(panel, index, seen),
        credible_set=tuple(sorted(offset + t for t in fewest_dates(date_posterior(evidence)))),
        log_statistic=log_statistic(evidence),
        direction=direction,
        size=size,
        kinds=distinct_kinds(panel, evidence.kind_probabilities),
    )


def _silence(found: Alarm, last: Alarm | None) -> Silence | None:
    """A change that was dated too early, or that takes several steps, crosses a second time."""
    if last and found.index <= max(last.credible_set) + SAME_CHANGE and not found.opposes(last):
        return "repeat"
    return "old" if found.raised_at - found.index > _OLDEST else None
