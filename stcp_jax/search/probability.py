"""The probability of a change at each date, over the whole panel."""

import numpy as np
from scipy.special import expit

from stcp_jax.results.detection import Detection, Finding, SpanTest, date_posterior
from stcp_jax.search.grades import support


def _of_test(test: SpanTest, n_times: int) -> np.ndarray:
    assert test.evidence is not None
    curve = expit(support(test.evidence)) * date_posterior(test.evidence)
    return np.pad(curve, (test.start - 1, n_times - test.end))


def _of_finding(result: Detection, finding: Finding) -> np.ndarray:
    curve, steps = expit(finding.log_bf) * finding.posterior, list(finding.steps)
    tests = [test for test in result.tests if test.index in steps]
    # Steps that a span told apart all happened, so they do not share one probability.
    if any(not test.start <= step < test.end for test in tests for step in steps):
        curves = [curve, *(_of_test(test, result.panel.n_times) for test in tests)]
        curve[steps] = np.max(curves, axis=0)[steps]
    return curve


def change_probability(result: Detection) -> np.ndarray:
    """By index = 0..T, if a change in each span was as likely as not before seeing the data.

    Each finding spreads its probability over its dates. So do the longest tested spans that hold
    no finding, which shows the candidates that fell short. A regional finding adds nothing unless
    it is counted.
    """
    n_times = result.panel.n_times
    probability = np.zeros(n_times + 1)
    taken = np.zeros(n_times + 1, dtype=bool)
    for finding in (f for f in result.findings if f.region is None or f.counted):
        probability += _of_finding(result, finding)
        taken[list(finding.steps)] = True
    for test in sorted(result.tests, key=lambda test: test.start - test.end):
        if test.evidence is not None and not taken[test.start : test.end].any():
            probability = np.maximum(probability, _of_test(test, n_times))
            taken[test.start : test.end] = True
    return probability.clip(max=1)
