"""The analysis of one panel, from its settings to its result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from stcp_jax.data.panel import Panel
from stcp_jax.model.memory import require_memory
from stcp_jax.results.detection import Detection, SpanTest
from stcp_jax.results.fit import Fit
from stcp_jax.results.grades import STRONG
from stcp_jax.results.provenance import software_versions
from stcp_jax.results.text import listed, span_name
from stcp_jax.search.cautions import segment_cautions
from stcp_jax.search.dating import date_changes
from stcp_jax.search.errors import NumericalError
from stcp_jax.search.execution import Context
from stcp_jax.search.findings import find
from stcp_jax.search.sampling import sample
from stcp_jax.search.scoring import Scorer
from stcp_jax.search.segmentation import segment
from stcp_jax.search.settings import DetectSettings, FitSettings, Settings
from stcp_jax.search.verdicts import could_make_or_break_finding, surely_passes


def provenance(settings: Settings) -> dict[str, Any]:
    return {"settings": settings.record(), "versions": software_versions()}


def require_feasible(panel: Panel, settings: Settings) -> None:
    settings.require_room(panel.n_times)
    search = isinstance(settings, DetectSettings)
    require_memory(panel, settings.chains, exact=settings.exact, search=search)


def analyse(panel: Panel, settings: Settings, context: Context) -> Detection | Fit:
    result: Detection | Fit
    settings = settings.sized_for(panel)
    if isinstance(settings, FitSettings):
        result = _fit(panel, list(settings.changepoints), settings, context)
    else:
        assert isinstance(settings, DetectSettings)
        result = _detect(panel, settings, context)
    return replace(result, warnings=panel.notes + result.warnings)


def _fit(panel: Panel, changepoints: list[int], settings: Settings, context: Context) -> Fit:
    fit = sample(panel, changepoints, settings, context)
    warnings = (*segment_cautions(panel, changepoints), *fit.warnings)
    return replace(fit, warnings=warnings, **provenance(settings))


def _test_warnings(test: SpanTest, threshold: float) -> Iterator[str]:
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


def _span_warnings(scorer: Scorer) -> Iterator[str]:
    for span, evidence in sorted(scorer.scored.items()):
        where = f"Test of {span_name(*span)}"
        if evidence.left_out:
            yield f"{where}: constant covariates were left out: {listed(evidence.left_out)}."
        yield from (f"{where}: {warning}" for warning in evidence.warnings)


def _detect(panel: Panel, settings: DetectSettings, context: Context) -> Detection:
    scorer = Scorer(panel, settings, context)
    asked, min_segment = settings.n_changepoints, settings.min_segment
    # The published algorithm makes no trial cuts, and keeps each date as it was first found.
    ours = not settings.is_published
    rescore, threshold = scorer if ours else None, settings.threshold
    tests = segment(
        panel.n_times,
        scorer,
        min_segment=min_segment,
        threshold=threshold,
        n_changepoints=asked,
        trial_cuts=ours,
    )
    changes, warnings = date_changes(tests, rescore, min_segment=min_segment, threshold=threshold)
    result = Detection(
        panel=panel,
        prior=settings.prior,
        changes=changes,
        tests=tests,
        fit=None,
        **provenance(settings),
    )
    findings, doubts = find(result, scorer.scored, rescore, min_segment=min_segment)
    warnings += doubts
    warnings += [warning for test in tests for warning in _test_warnings(test, threshold)]
    warnings += _span_warnings(scorer)
    if asked is not None and len(changes) < asked:
        warnings.append(
            f"Only {len(changes)} of the {asked} changepoints asked for could be placed: no "
            "remaining segment is long enough to split. Lower --min-segment for more."
        )
    changepoints, fit = result.changepoints, None
    if settings.final_fit:
        try:
            fit = _fit(panel, changepoints, settings, context)
        except NumericalError as error:
            warnings.append(f"The tests stand, but there are no estimates. {error}")
    warnings += fit.warnings if fit else segment_cautions(panel, changepoints)
    return replace(result, findings=findings, fit=fit, warnings=tuple(warnings))
