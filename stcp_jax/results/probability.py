"""The probability of a change at each date, over the whole panel."""

import numpy as np
from scipy.special import expit

from stcp_jax.results.detection import Detection, date_posterior
from stcp_jax.results.grades import support


def change_probability(result: Detection) -> np.ndarray:
    """By index = 0..T, if a change in each span was as likely as not before seeing the data.

    Each finding spreads its probability over its dates. So do the longest tested spans that hold
    no finding, which shows the candidates that fell short.
    """
    n_times = result.panel.n_times
    probability = np.zeros(n_times + 1)
    taken = np.zeros(n_times + 1, dtype=bool)
    for finding in result.findings:
        probability += expit(finding.log_bf) * finding.posterior
        taken[list(finding.steps)] = True
    for test in sorted(result.tests, key=lambda test: test.start - test.end):
        inside = slice(test.start, test.end)
        if test.evidence is not None and not taken[inside].any():
            share = expit(support(test.evidence)) * date_posterior(test.evidence)[1:-1]
            probability[inside] = np.maximum(probability[inside], share)
            taken[inside] = True
    return probability.clip(max=1)
