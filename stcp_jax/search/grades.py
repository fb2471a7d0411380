"""How strongly the evidence in a span speaks for a change."""

import math

import numpy as np
from scipy.special import logsumexp

from stcp_jax.evidence.result import Evidence
from stcp_jax.results.detection import Grade

STRONG, DECISIVE = 10.0, 100.0  # Bayes factors
_DECISIVE_LOG_ODDS = math.log(99)  # a probability of 0.99


def support(evidence: Evidence) -> float:
    """The log Bayes factor against the better of the two ends, which both mean no change.

    With the paper's model t0 = 0 can be far likelier than t0 = T, and than any date.
    """
    curve = evidence.log_posterior
    against_both = logsumexp(curve[1:-1]) - math.log(len(curve) - 2) - max(curve[0], curve[-1])
    return min(evidence.log_bf, float(against_both))


def margins(evidence: Evidence, threshold: float) -> np.ndarray:
    """How far the log Bayes factor exceeds log `threshold`, and the log odds those of 0.99."""
    curve = evidence.log_posterior
    log_odds = logsumexp(curve[1:-1]) - np.logaddexp(curve[0], curve[-1])
    return np.array([evidence.log_bf - math.log(threshold), log_odds - _DECISIVE_LOG_ODDS])


def passes(evidence: Evidence, threshold: float) -> bool:
    return bool((margins(evidence, threshold) > 0).all())


def grade(evidence: Evidence) -> Grade | None:
    if passes(evidence, DECISIVE):
        return "decisive"
    return "strong" if support(evidence) > math.log(STRONG) else None


def grade_of(log_bf: float) -> Grade | None:
    if log_bf > math.log(DECISIVE):
        return "decisive"
    return "strong" if log_bf > math.log(STRONG) else None
