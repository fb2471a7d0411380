"""From the evidence in one span to its verdict."""

import math

import numpy as np
from scipy.special import logsumexp

from stcp_jax.evidence.result import Evidence
from stcp_jax.results.detection import SpanTest, Verdict, date_posterior
from stcp_jax.search.grades import DECISIVE, STRONG, margins, passes, support

_STANDARD_ERRORS = 3  # how far a numerical error is taken to reach
_CANDIDATES = 3
# A larger error is that of profiles which disagree far below the peak. Any that rose was followed.
_MOST_RIVAL_ERROR = 2.5


def is_too_short(n_times: int, min_segment: int) -> bool:
    return n_times <= 2 * min_segment


def is_admissible(evidence: Evidence, min_segment: int) -> bool:
    """Whether the likeliest t0 leaves a whole segment on both sides."""
    return evidence.likeliest() == evidence.likeliest(min_segment)


def log_bf_at(evidence: Evidence, t: int) -> float:
    """The log Bayes factor for a change at exactly `t`, against none."""
    inner = evidence.log_posterior[1:-1]
    return float(evidence.log_bf + inner[t - 1] - logsumexp(inner) + math.log(len(inner)))


def verdict(evidence: Evidence, min_segment: int, threshold: float = DECISIVE) -> Verdict:
    if not passes(evidence, threshold):
        return "none"
    return "change" if is_admissible(evidence, min_segment) else "edge"


def trial_cut(test: SpanTest, min_segment: int) -> int | None:
    """The best admissible date of a test that favours a change without deciding it."""
    if test.verdict != "none" or test.evidence is None:
        return None
    # Both ends mean no change, and with the paper's model t0 = 0 can be far the likelier.
    curve = test.evidence.log_posterior
    if not test.evidence.log_bf > max(curve[0] - curve[-1], 0):
        return None
    return test.start - 1 + test.evidence.likeliest(min_segment)


def _reach(evidence: Evidence) -> np.ndarray:
    """How far the numerical error could move each of the margins."""
    curve, errors = evidence.log_posterior, evidence.log_evidence_error
    odds_error = evidence.log_bf_error
    if errors is not None and curve[0] > curve[-1]:
        # The odds are then mostly against t0 = 0, whose error is not in the Bayes factor's.
        odds_error = math.hypot(odds_error, errors[0])
    return _STANDARD_ERRORS * np.array([evidence.log_bf_error, odds_error])


def surely_passes(evidence: Evidence, threshold: float) -> bool:
    return bool((margins(evidence, threshold) - _reach(evidence) > 0).all())


def _could_cross(evidence: Evidence, threshold: float) -> bool:
    might_pass = (margins(evidence, threshold) + _reach(evidence) > 0).all()
    return bool(might_pass) and not surely_passes(evidence, threshold)


def is_near_the_bar(log_bf: float, error: float) -> bool:
    """Whether the numerical error reaches the Bayes factor that a finding needs."""
    return abs(log_bf - math.log(STRONG)) < _STANDARD_ERRORS * error


def could_make_or_break_finding(evidence: Evidence) -> bool:
    return bool(abs(support(evidence) - math.log(STRONG)) < _reach(evidence)[1])


def error_matters(evidence: Evidence, min_segment: int, threshold: float) -> bool:
    """Whether the numerical error could flip the verdict or the grade."""
    return (
        could_flip(evidence, min_segment, threshold)
        or _could_cross(evidence, DECISIVE)
        or could_make_or_break_finding(evidence)
    )


def could_flip(evidence: Evidence, min_segment: int, threshold: float = DECISIVE) -> bool:
    """Whether another verdict lies within reach of the numerical error."""
    if not surely_passes(evidence, threshold):
        return _could_cross(evidence, threshold)
    curve, errors = evidence.log_posterior, evidence.log_evidence_error
    if errors is None or min_segment == 1:
        return False
    n_times = len(curve) - 1
    outer = np.r_[1:min_segment, n_times - min_segment + 1 : n_times]
    edge, inside = outer[curve[outer].argmax()], evidence.likeliest(min_segment)
    gap = abs(curve[edge] - curve[inside])
    rivals = np.minimum(errors[[edge, inside]], _MOST_RIVAL_ERROR)
    return bool(gap < _STANDARD_ERRORS * math.hypot(*rivals))


def _peaks(evidence: Evidence) -> list[tuple[int, float]]:
    """The highest local maxima of the posterior of t0, with their probabilities."""
    curve = np.pad(evidence.log_posterior[1:-1], 1, constant_values=-np.inf)
    tops = 1 + np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]))
    ranked = tops[np.argsort(-curve[tops], kind="stable")][:_CANDIDATES]
    return list(zip(ranked.tolist(), date_posterior(evidence)[ranked].tolist(), strict=True))


def judge(
    start: int, end: int, evidence: Evidence | None, min_segment: int, threshold: float = DECISIVE
) -> SpanTest:
    """The test of a span, which has no evidence if it is too short to search."""
    if evidence is None:
        return SpanTest(start=start, end=end, verdict="too_short")
    offset = start - 1
    return SpanTest(
        start=start,
        end=end,
        verdict=verdict(evidence, min_segment, threshold),
        index=offset + evidence.likeliest(),
        evidence=evidence,
        uncertain=could_flip(evidence, min_segment, threshold),
        candidates=tuple((offset + t, share) for t, share in _peaks(evidence)),
        sensitivity=tuple(
            (
                kappa,
                verdict(other, min_segment, threshold),
                offset + other.likeliest(),
                other.log_bf,
            )
            for kappa, other in evidence.sensitivity
        ),
    )
