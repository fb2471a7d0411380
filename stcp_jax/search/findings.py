"""From the evidence in every scored span to one finding for each change.

Each span's posterior takes the span to hold one abrupt change. So a change that took several steps,
or that shares a span with another, gets a different and narrow answer from each span. Here those
answers are gathered, and the span between the neighbouring findings tells the story.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.sparse.csgraph import connected_components

from stcp_jax.evidence.result import Evidence
from stcp_jax.results.detection import Change, Detection, Finding, Grade, Span, distinct_kinds
from stcp_jax.search import grades
from stcp_jax.search.shifts import shift
from stcp_jax.search.spikes import find_spike, sides

ADJACENT = 2  # dates this near each other are steps of one change
RIVALS = 6  # dates this near are one change too, unless some span told them apart


@dataclass(frozen=True, eq=False)
class _Sighting:
    """One span's answer."""

    change: Change
    grade: Grade | None
    dates: frozenset[int] = frozenset()  # its own, and any changepoint that stands for it

    def holds(self, index: int) -> bool:
        return self.change.start <= index < self.change.end


def _sighting(span: Span, evidence: Evidence, n_times: int) -> _Sighting:
    index = span[0] - 1 + evidence.likeliest()
    change = Change.within(span, evidence, n_times, first_index=index)
    return _Sighting(change, grades.grade(evidence))


def _sightings(result: Detection, scored: Mapping[Span, Evidence]) -> Iterator[_Sighting]:
    """Those of the spans that favour a change."""
    tests = {(test.start, test.end): test for test in result.tests}
    spans = {span: test.evidence for span, test in tests.items() if test.evidence} | dict(scored)
    moved = {change.first_index: change.index for change in result.changes}
    found = {
        span: _sighting(span, evidence, result.panel.n_times)
        for span, evidence in spans.items()
        if grades.support(evidence) > 0
    }
    for change in result.changes:
        # A stored result keeps only this much of a span that dated a change.
        if (span := (change.start, change.end)) not in spans and change.log_bf > 0:
            found[span] = _Sighting(change, grades.grade_of(change.log_bf))
    for span, sighting in sorted(found.items()):
        index = sighting.change.index
        dates = {index, *(t for t in result.changepoints if abs(t - index) <= ADJACENT)}
        if span in tests and tests[span].split == index:
            dates.add(moved.get(index, index))
        yield replace(sighting, dates=frozenset(dates))


_Group = list[_Sighting]


def _dates(group: _Group) -> list[int]:
    return sorted(frozenset().union(*(sighting.dates for sighting in group)))


def _gap(one: _Group, other: _Group) -> int:
    return min(abs(a - b) for a, b in product(_dates(one), _dates(other)))


def _are_rivals(one: _Group, other: _Group) -> bool:
    """Whether they are near, and every span that chose either could have chosen the other."""
    return _gap(one, other) <= RIVALS and all(
        a.holds(b.change.index) and b.holds(a.change.index) for a, b in product(one, other)
    )


def _joined(groups: list[_Group], links: list[list[bool]]) -> list[_Group]:
    count, labels = connected_components(np.array(links), directed=False)
    return [[s for i in np.flatnonzero(labels == k) for s in groups[i]] for k in range(count)]


def _by_change(graded: _Group) -> list[_Group]:
    groups = [[sighting] for sighting in graded]
    groups = _joined(groups, [[_gap(a, b) <= ADJACENT for a in groups] for b in groups])
    return _joined(groups, [[_are_rivals(a, b) for a in groups] for b in groups])


@dataclass(frozen=True, eq=False)
class _Story:
    """The sightings of one change, and the one of them that describes it."""

    group: _Group
    teller: _Sighting
    index: int
    steps: tuple[int, ...]


def _story(group: _Group, others: Sequence[int], changepoints: Sequence[int]) -> _Story:
    def merit(sighting: _Sighting) -> tuple[bool, int, int]:
        length = sighting.change.end - sighting.change.start
        return sighting.grade == "decisive", -sum(map(sighting.holds, others)), length

    teller, dates = max(group, key=merit), np.array(_dates(group))
    counted = [t for t in changepoints if t in dates] or [teller.change.index]
    index = min(counted, key=lambda t: abs(t - teller.change.index))
    chains = np.split(dates, 1 + np.flatnonzero(np.diff(dates) > ADJACENT))
    return _Story(group, teller, index, tuple(next(c for c in chains if index in c).tolist()))


def _posterior(story: _Story, voices: _Group, others: Sequence[int]) -> np.ndarray:
    """The mean of the spans' posteriors, each without the dates that belong to other findings."""
    t = np.arange(len(story.teller.change.posterior))[:, None]
    to_own = np.abs(t - _dates(story.group)).min(axis=1)
    parts = []
    for sighting in voices:
        to_others = np.abs(t - [*filter(sighting.holds, others), math.inf]).min(axis=1)
        part = sighting.change.posterior * (to_own <= to_others)
        parts.append(part / part.sum())
    return np.mean(parts, axis=0)


def spans_between(steps: Sequence[Sequence[int]], n_times: int) -> list[Span]:
    """For each finding, given by its steps, the time points between its neighbours."""
    around = [(0,), *steps, (n_times,)]
    return [(around[k][-1] + 1, around[k + 2][0]) for k in range(len(steps))]


def gather(result: Detection, scored: Mapping[Span, Evidence]) -> tuple[Finding, ...]:
    """The findings of the tests of `result` and of the further spans in `scored`, in time order."""
    panel, sightings = result.panel, list(_sightings(result, scored))
    if not (graded := [sighting for sighting in sightings if sighting.grade]):
        return ()
    groups = _by_change(graded)
    dates = _dates(graded)
    stories = [
        _story(group, sorted(set(dates) - set(_dates(group))), result.changepoints)
        for group in groups
    ]
    stories.sort(key=lambda story: story.index)
    between = spans_between([story.steps for story in stories], panel.n_times)
    findings = []
    for story, (start, end) in zip(stories, between, strict=True):
        # The span between the neighbours has a say on the date even if it earns no grade.
        doubters = [
            s for s in sightings if not s.grade and (s.change.start, s.change.end) == (start, end)
        ]
        others = [t for other in stories if other is not story for t in other.steps]
        told = story.teller.change
        assert story.teller.grade is not None
        spike = find_spike(panel, story.steps, (start, end))
        findings.append(
            Finding(
                index=story.index,
                last_before=panel.time_labels[story.index - 1],
                first_after=panel.time_labels[story.index],
                steps=story.steps,
                posterior=_posterior(story, story.group + doubters, others),
                grade=story.teller.grade,
                counted=story.index in result.changepoints,
                start=told.start,
                end=told.end,
                log_bf=told.log_bf,
                log_bf_error=told.log_bf_error,
                kinds=distinct_kinds(panel, told.kinds),
                spike=spike,
                **shift(panel, *sides(story.steps, (start, end), spike))._asdict(),
            )
        )
    return tuple(findings)
