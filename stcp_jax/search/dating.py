"""Each changepoint's date, estimated again once its neighbours are known."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from stcp_jax.evidence.result import Evidence
from stcp_jax.results.detection import Change, Span, SpanTest, holds_split
from stcp_jax.search.grades import DECISIVE, passes
from stcp_jax.search.segmentation import Score
from stcp_jax.search.verdicts import is_admissible, trial_cut


class Doubt(NamedTuple):
    """A change that, between its neighbours, is no longer decisive or would move too near one."""

    first_index: int
    span: Span
    evidence: Evidence
    kept_first_date: bool


def _between(index: int, cuts: Sequence[int], min_segment: int) -> Span:
    """The span from the last cut before `index` to the first after, of those a segment away."""
    before = max(cut for cut in cuts if cut <= index - min_segment)
    return before + 1, min(cut for cut in cuts if cut >= index + min_segment)


def _uncounted(tests: Sequence[SpanTest], min_segment: int) -> list[int]:
    """Edge changes, and the trial cuts behind which a change was found."""
    unsplit = [test for test in tests if test.split is None]
    dates = [test.index for test in unsplit if test.verdict == "edge"]
    dates += [trial_cut(test, min_segment) for test in unsplit if holds_split(test, tests)]
    return [date for date in dates if date is not None]


def date_changes(
    tests: Sequence[SpanTest],
    score: Score | None,
    *,
    min_segment: int,
    threshold: float = DECISIVE,
) -> tuple[tuple[Change, ...], list[Doubt]]:
    """The changes that `tests` found, with doubts. Without `score` they stay where they are.

    Changes are taken in time order, each between its neighbours as they then stand, so every
    segment keeps its least length. An edge change or a trial cut counts as a neighbour: its
    evidence would otherwise drown that of the change being dated.
    """
    n_times = tests[0].end
    dated = partial(Change.within, n_times=n_times, margin=min_segment)
    changes = [
        dated((test.start, test.end), test.evidence, first_index=test.split)
        for test in tests
        if test.split is not None and test.evidence is not None
    ]
    changes.sort(key=lambda change: change.index)
    uncounted, doubts = _uncounted(tests, min_segment), []
    for position, change in enumerate(changes if score else ()):
        cuts = [0, n_times, *uncounted, *(other.index for other in changes)]
        span = _between(change.index, cuts, min_segment)
        if score is None or span == (change.start, change.end):
            continue
        (evidence,) = score([span])
        if not is_admissible(evidence, min_segment):
            doubts.append(Doubt(change.index, span, evidence, kept_first_date=True))
            continue
        changes[position] = dated(span, evidence, first_index=change.index)
        found_by = next(test for test in tests if test.split == change.index)
        if found_by.verdict == "change" and not passes(evidence, threshold):
            doubts.append(Doubt(change.index, span, evidence, kept_first_date=False))
    return tuple(changes), doubts
