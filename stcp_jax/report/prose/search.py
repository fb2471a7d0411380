"""Warnings about a search: verdicts near their thresholds, and changes that other spans doubt."""

from collections.abc import Iterator, Mapping

import numpy as np

from stcp_jax.evidence.result import Evidence
from stcp_jax.report.prose.footing import footing_warnings
from stcp_jax.report.prose.places import foremost
from stcp_jax.report.prose.wording import favour
from stcp_jax.results.detection import Detection, Span, SpanTest
from stcp_jax.search.dating import Doubt
from stcp_jax.search.follow_up import between
from stcp_jax.search.grades import STRONG, grade
from stcp_jax.search.verdicts import could_make_or_break_finding, surely_passes
from stcp_jax.text import listed, span_name


def dating_warning(doubt: Doubt) -> str:
    where = f"Between its neighbours ({span_name(*doubt.span)}), the change at {doubt.first_index}"
    if doubt.kept_first_date:
        return (
            f"{where} would move to {doubt.span[0] - 1 + doubt.evidence.likeliest()}, which leaves "
            "too short a segment. It keeps its first date, and the evidence of the test that "
            "found it."
        )
    return (
        f"{where} is no longer decisive (log Bayes factor {doubt.evidence.log_bf:.1f}). It may "
        "only have stood in for them."
    )


def weak_footings(result: Detection) -> Iterator[str]:
    for finding in foremost(result):
        own = np.flatnonzero(np.isin(result.panel.sites, finding.region or result.panel.sites))
        yield from footing_warnings(result.panel.select(own), finding.index, finding.spike)


def finding_warnings(result: Detection, scored: Mapping[Span, Evidence]) -> Iterator[str]:
    dated = {(change.start, change.end) for change in result.changes}  # these have their warning
    for finding, span in zip(result.findings, between(result, result.findings), strict=True):
        if span in scored.keys() - dated and grade(scored[span]) not in (finding.grade, "decisive"):
            yield (
                f"The change after {finding.last_before} is {finding.grade} in "
                f"{span_name(finding.start, finding.end)}, but between its neighbours "
                f"({span_name(*span)}) {favour(scored[span].log_bf)}."
            )


def verdict_warnings(test: SpanTest, threshold: float) -> Iterator[str]:
    where = f"In {span_name(test.start, test.end)}"
    if test.uncertain and test.evidence is not None and surely_passes(test.evidence, threshold):
        yield (
            f"{where}, the evidence for a change is decisive, but a date near an end and one "
            "further in are within numerical error of each other. Another --seed may swap the "
            "verdicts 'change' and 'edge'."
        )
    elif test.uncertain:
        yield (
            f"{where}, the evidence is within numerical error of what a changepoint needs (log "
            f"Bayes factor {test.log_bf:.2f} ± {test.log_bf_error:.2f}). Another --seed may "
            "flip the verdict."
        )
    elif test.evidence is not None and could_make_or_break_finding(test.evidence):
        yield (
            f"{where}, the evidence is within numerical error of the {STRONG:g} to 1 that a "
            f"finding needs (log Bayes factor {test.log_bf:.2f} ± {test.log_bf_error:.2f}). "
            "Another --seed may add or drop one."
        )
    if test.split is not None and test.split != test.index:
        yield (
            f"{where}, the likeliest change is at {test.index}, which leaves too short a segment. "
            f"The split at {test.split} is only the best that --min-segment allows."
        )
    for kappa, verdict, *_ in test.sensitivity:
        if verdict != test.verdict:
            yield (
                f"{where}, the verdict depends on the prior: '{test.verdict}' becomes "
                f"'{verdict}' at kappa = {kappa:g}."
            )


def span_warnings(scored: Mapping[Span, Evidence]) -> Iterator[str]:
    for span, evidence in sorted(scored.items()):
        where = f"Test of {span_name(*span)}"
        if evidence.left_out:
            yield f"{where}: constant covariates were left out: {listed(evidence.left_out)}."
        yield from (f"{where}: {warning}" for warning in evidence.warnings)
