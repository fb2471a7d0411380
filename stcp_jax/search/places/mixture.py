"""Which sites' steps are more than drift.

    step[i] = side[i] · N(μ, τ²) + drift[i] + noise[i]        side[i] ∈ {−1, 0, 1}

Drift is correlated in space, so what a site's neighbours leave unexplained predicts its own, by
kriging. Their sides give its prior, as far as neighbours prove alike. μ and the share of sites
on each side are fitted by expectation-maximisation, which allows for the number of sites as in
Efron's (2008) two-groups model.
"""

from itertools import product

import numpy as np
from scipy.special import ndtr

from stcp_jax.data.neighbours import neighbours
from stcp_jax.model.covariance import exponential
from stcp_jax.search.places.steps import Steps

_SIDES = np.array([-1, 0, 1])
_KRIGED, _ALIKE = 20, 6  # the neighbours that predict a site's drift, and its side
_ROUNDS = 12
_LEAST_STEP = 3.0  # μ, in standard errors: less than this is drift
# μ, as a share of the largest steps; and τ / μ. With more freedom, μ creeps over the drift.
_OF_LARGEST, _SPREAD = 0.7, 0.2
_MOST_PRIOR = 0.9  # so that no site is named on its neighbours' word alone
_LIKENESS = np.array([0.0, 0.3, 0.6, 0.8, 0.95])
_SHARED = (0.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9)
_DECAYS = (4.0, 2.0, 1.0, 0.5, 0.25, 0.1, 0.03)  # per median distance within a neighbourhood
_SMOOTHED = 8  # time points: a step's error is that of the residuals' slow part
_FITTED_NEIGHBOURHOODS = 12


def probability_moved(steps: Steps, points: np.ndarray) -> np.ndarray:
    """For each site, the probability of a step in the direction that its levels took."""
    near = neighbours(points, _KRIGED)
    groups = np.column_stack([np.arange(len(points)), near])
    distances = np.linalg.norm(points[groups][:, :, None] - points[groups][:, None], axis=-1)
    shared, correlation = _drift_correlation(steps.residuals, groups, distances)
    errors = steps.error[groups]
    covariance = shared * correlation * errors[:, :, None] * errors[:, None]
    noise, least = (1 - shared) * steps.error**2, _LEAST_STEP * np.median(steps.error)

    size = first_size = max(_OF_LARGEST * np.quantile(np.abs(steps.size), 0.98), least)
    drift, doubt = 0 * noise, steps.error**2
    # From the clear steps alone. A credulous start would take a common drift for a step everywhere.
    clear = np.abs(steps.size) > max(least, _OF_LARGEST * size)
    posterior = 1.0 * ((np.sign(steps.size) * clear)[:, None] == _SIDES)
    for done in range(_ROUNDS):
        offsets, spread = (steps.size - drift)[:, None] - _SIDES * size, _SPREAD * size
        variances = doubt[:, None] + _SIDES**2 * spread**2
        log_likelihood = -(offsets**2 / variances + np.log(variances)) / 2
        likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
        joint = likelihood * _prior(posterior, near[:, :_ALIKE], likelihood)
        damping = 0.5 if done else 0.0
        posterior = damping * posterior + (1 - damping) * joint / joint.sum(axis=1, keepdims=True)

        means = _SIDES * size + _SIDES**2 * spread**2 / variances * offsets
        size = max(np.average(_SIDES * means, weights=posterior * _SIDES**2 + 1e-12), first_size)

        # A neighbour whose own step is in doubt says little about the drift.
        expected = np.sum(posterior * means, axis=1)
        unknown = np.sum(posterior * (means - expected[:, None]) ** 2, axis=1)
        unknown += (1 - posterior[:, 1]) * spread**2
        among = covariance[:, 1:, 1:] + (noise + unknown)[near, None] * np.eye(near.shape[1])
        kriging = np.linalg.solve(among, covariance[:, 1:, :1])[..., 0]
        left = steps.size - posterior @ _SIDES * size
        drift = np.sum(kriging * left[near], axis=1)
        doubt = steps.error**2 - np.sum(kriging * covariance[:, 1:, 0], axis=1)

    stepped = np.where(steps.size > 0, posterior[:, 2], posterior[:, 0])
    return np.minimum(stepped, ndtr(np.abs(steps.size) / np.sqrt(noise)))


def _prior(posterior: np.ndarray, near: np.ndarray, likelihood: np.ndarray) -> np.ndarray:
    """(site, side): a blend of all sites' sides and the neighbours', whichever fits best."""
    overall = (posterior.sum(axis=0) + 0.5) / (len(posterior) + 1.5)
    local = posterior[near].mean(axis=1) if near.size else posterior
    blends = overall + _LIKENESS[:, None, None] * (local - overall)
    prior = blends[np.log(np.sum(blends * likelihood, axis=-1)).sum(axis=1).argmax()]
    prior[:, 1] = np.maximum(prior[:, 1], 1 - _MOST_PRIOR)
    return prior


def _drift_correlation(
    residuals: np.ndarray, groups: np.ndarray, distances: np.ndarray
) -> tuple[float, np.ndarray]:
    """The share of a step's variance that sites have in common, and its correlation in each group.

    Both are from the composite likelihood of a few groups' smoothed residuals.
    """
    times = np.arange(len(residuals))
    slow = (np.abs(times[:, None] - times - 0.5) < min(_SMOOTHED, len(times) / 4) / 2) @ residuals
    few = slice(None, None, -(-len(groups) // _FITTED_NEIGHBOURHOODS))
    series = slow.T[groups[few]]
    scatter = series @ series.swapaxes(1, 2)
    identity = np.eye(groups.shape[1])
    # Sites that keep one level have no residuals, and would pass for perfectly correlated.
    still = np.einsum("gii->gi", scatter) < 1e-9
    scatter += identity * still[..., None] * (np.mean(slow**2) * len(slow) + 1e-9)
    unit = np.median(distances[distances > 0]) if distances.any() else 1.0

    def deviance(shared: float, decay: float) -> float:
        model = shared * exponential(distances[few] / unit, decay) + (1 - shared) * identity
        scale = np.einsum("gii", np.linalg.solve(model, scatter)).mean()
        return len(identity) * np.log(scale) + np.linalg.slogdet(model)[1].mean()

    shared, decay = min(product(_SHARED, _DECAYS), key=lambda pair: deviance(*pair))
    return shared, exponential(distances / unit, decay)
