"""Binary segmentation. It knows the model only through a function that scores spans."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from stcp_jax.evidence.result import Evidence
from stcp_jax.results.detection import Span, SpanTest
from stcp_jax.search.grades import DECISIVE
from stcp_jax.search.verdicts import is_too_short, judge, log_bf_at, trial_cut

# The spans of one call do not depend on each other, so they may be scored at the same time.
Score = Callable[[Sequence[Span]], Sequence[Evidence]]


def segment(
    n_times: int,
    score: Score,
    *,
    min_segment: int,
    threshold: float = DECISIVE,
    n_changepoints: int | None = None,
    trial_cuts: bool = True,
) -> tuple[SpanTest, ...]:
    """Every test of the search, each span before its parts. Their `split`s are the changepoints.

    Changes that undo each other hide one another: a slow field explains the excursion, and neither
    alone is decisive. With `trial_cuts`, a span that favours a change without deciding it is cut at
    its best date, and a change that is decisive in a part counts.
    """

    def test(spans: Sequence[Span]) -> list[SpanTest]:
        searched = [(a, b) for a, b in spans if not is_too_short(b - a + 1, min_segment)]
        scores = dict(zip(searched, score(searched), strict=True))
        return [judge(*span, scores.get(span), min_segment, threshold) for span in spans]

    def cut(found: SpanTest) -> int | None:
        return trial_cut(found, min_segment) if trial_cuts else None

    if n_changepoints is None:
        return _as_tree(_split_while_decisive(test, cut, n_times))
    return _as_tree(_split_greedily(test, n_times, n_changepoints, min_segment))


_Test = Callable[[Sequence[Span]], list[SpanTest]]
_Cut = Callable[[SpanTest], int | None]


def _parts(test: SpanTest, *indices: int) -> list[Span]:
    return [(before + 1, end) for before, end in pairwise([test.start - 1, *indices, test.end])]


def _split_while_decisive(test: _Test, cut: _Cut, n_times: int) -> list[SpanTest]:
    done, spans = {}, [(1, n_times)]
    while spans:
        generation, spans = test(spans), []
        for found in generation:
            splits = []
            for tried in _until_a_change(test, cut, found):
                if tried.verdict == "change" and tried.index is not None:
                    splits.append(tried.index)
                    tried = replace(tried, split=tried.index)
                done[tried.start, tried.end] = tried
            if splits:
                spans += _parts(found, *splits)
            elif found.verdict == "edge" and found.index is not None:
                spans.append(max(_parts(found, found.index), key=lambda span: span[1] - span[0]))
    return list(done.values())


def _until_a_change(test: _Test, cut: _Cut, found: SpanTest) -> Iterator[SpanTest]:
    """A test, then the parts of its trial cut, then theirs, until a generation holds a change."""
    generation = [found]
    while generation:
        yield from generation
        if any(tried.verdict == "change" for tried in generation):
            return
        generation = test([part for t in generation if (at := cut(t)) for part in _parts(t, at)])


def _split_greedily(test: _Test, n_times: int, count: int, min_segment: int) -> list[SpanTest]:
    done, leaves = [], test([(1, n_times)])
    for remaining in reversed(range(count)):
        offers = {}
        for leaf in leaves:
            if leaf.evidence is not None:
                t = leaf.evidence.likeliest(min_segment)
                offers[leaf, leaf.start - 1 + t] = log_bf_at(leaf.evidence, t)
        if not offers:
            break
        best, index = max(offers, key=offers.__getitem__)
        leaves.remove(best)
        done.append(replace(best, split=index))
        if remaining:
            leaves += test(_parts(best, index))
    return done + leaves


def _as_tree(tests: list[SpanTest]) -> tuple[SpanTest, ...]:
    ordered = sorted(tests, key=lambda test: (test.start, -test.end))
    return tuple(
        replace(test, parent=max((j for j in range(i) if ordered[j].end >= test.end), default=None))
        for i, test in enumerate(ordered)
    )
