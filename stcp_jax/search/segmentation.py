"""Binary segmentation. It knows the model only through a function that scores spans."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from stcp_jax.evidence.result import Evidence
from stcp_jax.results.detection import SpanTest
from stcp_jax.search.verdicts import estimate, is_too_short, judge, log_bf_at

Span = tuple[int, int]  # the first and last time point, counted from 1
# The spans of one call do not depend on each other, so they may be scored at the same time.
Score = Callable[[Sequence[Span]], Sequence[Evidence]]


def segment(
    n_times: int, score: Score, *, min_segment: int, n_changepoints: int | None = None
) -> tuple[SpanTest, ...]:
    """Every test of the search, each span before its parts. Their `split`s are the changepoints."""

    def test(spans: Sequence[Span]) -> list[SpanTest]:
        searched = [(a, b) for a, b in spans if not is_too_short(b - a + 1, min_segment)]
        scores = dict(zip(searched, score(searched), strict=True))
        return [judge(*span, scores.get(span), min_segment) for span in spans]

    if n_changepoints is None:
        return _as_tree(_split_while_decisive(test, n_times))
    return _as_tree(_split_greedily(test, n_times, n_changepoints, min_segment))


_Test = Callable[[Sequence[Span]], list[SpanTest]]


def _parts(test: SpanTest, index: int) -> list[Span]:
    return [(test.start, index), (index + 1, test.end)]


def _split_while_decisive(test: _Test, n_times: int) -> list[SpanTest]:
    done, spans = [], [(1, n_times)]
    while spans:
        generation, spans = test(spans), []
        for found in generation:
            done.append(replace(found, split=found.index) if found.verdict == "change" else found)
            if found.index is not None and found.verdict != "none":
                parts = _parts(found, found.index)
                longer = max(parts, key=lambda span: span[1] - span[0])
                spans += parts if found.verdict == "change" else [longer]
    return done


def _split_greedily(test: _Test, n_times: int, count: int, min_segment: int) -> list[SpanTest]:
    done, leaves = [], test([(1, n_times)])
    for remaining in reversed(range(count)):
        offers = {}
        for leaf in leaves:
            if leaf.evidence is not None:
                t = estimate(leaf.evidence, min_segment)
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
