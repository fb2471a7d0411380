"""The paper's change in covariance: a new V, with its own scale and decays, from one date on.

It is tested once, given the other terms. Profiles over dates at a few nearby values of ψ say
whether and where a search for its mode is worth the cost.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from stcp_jax.ep.batches import Engine
from stcp_jax.ep.modes import find_modes
from stcp_jax.ep.points import Mode, Start
from stcp_jax.model.hyperparameters import SCALE
from stcp_jax.runtime.parallel import map_threads
from stcp_jax.terms.fields import N_COMMON, CentredModel, Fields
from stcp_jax.terms.shapes import LONGEST_SPIKE

_PRIOR_ODDS = 0.01
# The size of real fields varies more than the model's, so the log Bayes factor is divided by this.
_DISPERSION = 1.5
# V's log scale is tried up and down by this over the root of the number of reports, which is about
# the least change that they could show. Half of it comes before the date and half after.
_TRIAL_STEP, _MOST_STEP = 14.0, 1.0
# A trial whose profile gains less than this is not followed up. Fitting ψ adds to the gain, and
# paying for three more hyperparameters and a date takes about 12 from it.
_LEAST_GAIN = 5.0
# Trials rank dates only roughly, so the best few are followed up, this share of the span apart.
_MOST_DATES, _APART = 2, 0.1


class PatternChange(NamedTuple):
    probability: float
    dates: np.ndarray  # (time + 1,): the posterior over the index, given a change
    fields: Fields  # at its mode


def pattern_change(fields: Fields) -> PatternChange | None:
    """None where nothing speaks for one."""
    null, n_times, engine = fields.mode, fields.panel.n_times, fields.engine
    if fields.panel.n_sites < 2 or n_times < 2 * (LONGEST_SPIKE + 1):
        return None
    model = CentredModel(null.model.panel, fields.prior, changes=True)
    log_prior = np.full(n_times + 1, -np.inf)
    inner = slice(LONGEST_SPIKE + 1, n_times - LONGEST_SPIKE)
    gaps = np.diff(fields.panel.times, prepend=np.nan)[inner]
    log_prior[inner] = np.log(gaps / gaps.sum())

    size = min(_TRIAL_STEP / np.sqrt(np.count_nonzero(fields.panel.levels)), _MOST_STEP)
    trials = [
        _trial(null, model, switched, step)
        for switched in (False, True)
        for step in (0.0, size, -size)
    ]
    flat, *profiles = engine.profiles([null._replace(t0=1), *trials])
    gains = np.array(profiles) - flat[1] + np.where(np.isfinite(log_prior), 0, -np.inf)
    gains = np.nan_to_num(gains, nan=-np.inf)
    starts: list[Start] = []
    while len(starts) < _MOST_DATES and gains.max() > _LEAST_GAIN:
        trial, t0 = map(int, np.unravel_index(gains.argmax(), gains.shape))
        starts.append(trials[trial].start(t0=t0, precision=model.precision_guess(t0)))
        gains[:, np.abs(np.arange(n_times + 1) - t0) <= _APART * n_times] = -np.inf

    found = filter(None, map_threads(partial(_dated_mode, engine, log_prior), starts))
    best = max(found, key=lambda one: _log_mass(one[0]) + logsumexp(one[1]), default=None)
    if best is None:
        return None
    total = logsumexp(best[1])
    log_odds = (_log_mass(best[0]) + total - _log_mass(null)) / _DISPERSION + np.log(_PRIOR_ODDS)
    return PatternChange(
        float(expit(log_odds)), np.exp(best[1] - total), replace(fields, mode=best[0])
    )


def _dated_mode(
    engine: Engine, log_prior: np.ndarray, start: Start
) -> tuple[Mode, np.ndarray] | None:
    """A mode near `start`, and each date's log prior plus its log likelihood beside the mode's."""
    for _ in range(2):
        if not (modes := find_modes(engine, [start])):
            return None
        (profile,), mode = engine.profiles(modes[:1]), modes[0]
        by_date = profile - profile[mode.t0] + log_prior
        if by_date.max() < by_date[mode.t0] + 1:
            break
        start = mode.start(t0=int(by_date.argmax()))
    return (mode, by_date) if np.isfinite(logsumexp(by_date)) else None


def _trial(null: Mode, model: CentredModel, switched: bool, step: float) -> Mode:
    values, common = null.model.expand(null.free), null.free[:N_COMMON]
    if switched:
        values, common = values.switched(), common[::-1]
    values.own[:, SCALE] += np.array([-step, step]) / 2
    return null._replace(model=model, t0=1, free=np.append(common, model.plain.free(values)))


def _log_mass(mode: Mode) -> float:
    """Laplace's approximation, with the curvature that the number of cells suggests. Measuring it
    would cost more than the search, and most of it is the same with the change and without."""
    return mode._replace(precision=mode.model.precision_guess(mode.t0)).log_mass
