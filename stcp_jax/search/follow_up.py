"""The spans that findings need beyond those of the search. They move no changepoint."""

from collections.abc import Iterable, Iterator, Mapping

from stcp_jax.evidence.result import Evidence
from stcp_jax.results.detection import Detection, Finding, Span, holds_split
from stcp_jax.results.result import is_forced
from stcp_jax.search.findings import ADJACENT, gather, spans_between
from stcp_jax.search.grades import grade, support
from stcp_jax.search.segmentation import Score
from stcp_jax.search.verdicts import is_admissible, is_too_short


def between(result: Detection, findings: tuple[Finding, ...]) -> list[Span]:
    return spans_between([finding.steps for finding in findings], result.panel.n_times)


def _is_like(span: Span, finding: Finding) -> bool:
    """Whether the span that tells of `finding` falls short of `span` by too little to matter."""
    return 0 <= finding.start - span[0] <= ADJACENT and 0 <= span[1] - finding.end <= ADJACENT


def _passed_over(result: Detection, min_segment: int) -> dict[Span, Evidence]:
    """The tests that favour a change near an end, without deciding it.

    Their trial cut falls on the runner-up, which no part then holds. So the runner-up is never
    weighed without the date that outshone it, as it would be after an `edge`.
    """
    return {
        (test.start, test.end): test.evidence
        for test in result.tests
        if test.verdict == "none" and test.evidence and support(test.evidence) > 0
        if not (is_admissible(test.evidence, min_segment) or holds_split(test, result.tests))
    }


def _parts(spans: Mapping[Span, Evidence]) -> Iterator[Span]:
    for (start, end), evidence in spans.items():
        index = start - 1 + evidence.likeliest()
        yield from ((start, index), (index + 1, end))


def find(
    result: Detection, scored: Mapping[Span, Evidence], score: Score | None, *, min_segment: int
) -> tuple[Finding, ...]:
    """The findings. Without `score` they come from the spans already `scored`."""
    known = dict(scored)

    def add(spans: Iterable[Span]) -> dict[Span, Evidence]:
        new = [(a, b) for a, b in dict.fromkeys(spans) if (a, b) not in known]
        new = [(a, b) for a, b in new if not is_too_short(b - a + 1, min_segment)]
        added = dict(zip(new, score(new), strict=True)) if score and new else {}
        known.update(added)
        return added

    to_cut = {} if is_forced(result) else _passed_over(result, min_segment)
    while to_cut:
        to_cut = {span: part for span, part in add(_parts(to_cut)).items() if grade(part)}
    findings = gather(result, known)
    spans = zip(findings, between(result, findings), strict=True)
    if add(span for finding, span in spans if not _is_like(span, finding)):
        findings = gather(result, known)
    return findings
