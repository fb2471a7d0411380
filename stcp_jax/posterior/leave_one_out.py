"""How well each report is predicted from all the others.

Every cell has a latent value of its own, so its likelihood given that value says nothing about a
report that was left out. EP's cavity is the belief about the value from the other cells, and the
likelihood under it depends on ψ alone (Vehtari et al., 2016).
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from stcp_jax.model.parameters import Arrays


def cavity_log_likelihood(levels: np.ndarray, draws: Arrays) -> np.ndarray:
    """log p(level | the other levels, ψ), as (draw, observed cell)."""
    seen, ends = levels > 0, np.ones((len(draws["cutpoint"]), 1))
    edges = np.hstack([-np.inf * ends, 0 * ends, draws["cutpoint"], np.inf * ends])
    mean, sd = draws["cavity_mean"][:, seen], np.sqrt(1 + draws["cavity_variance"][:, seen])
    lower, upper = ((edges[:, levels[seen] - side] - mean) / sd for side in (1, 0))
    # Mirrored to the left of 0, where Φ keeps its precision.
    near, far = log_ndtr(np.minimum(upper, -lower)), log_ndtr(np.minimum(lower, -upper))
    return near + np.log1p(-np.exp(far - near))


def pointwise_elpd(log_likelihood: np.ndarray) -> np.ndarray:
    """log p(level | the other levels) of each cell, by importance sampling over the draws."""
    return np.log(len(log_likelihood)) - logsumexp(-log_likelihood, axis=0)
