"""Full expectation propagation (EP) at one changepoint and one setting of the parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from stcp_jax.evidence.sites import LEAST_PRECISION, Cavities, Sites, match
from stcp_jax.evidence.smoother import Change, smooth
from stcp_jax.evidence.statespace import Regimes, Span
from stcp_jax.model.compiling import jit

_MOST_PASSES = 60


class Approximation(NamedTuple):
    """EP's state, from which a nearby problem converges in a few passes."""

    sites: Sites
    cavities: Cavities


class Propagated(NamedTuple):
    log_evidence: Array
    gradient: Array  # in the scores; exact at EP's fixed point
    mismatch: Array
    approximation: Approximation


def first_approximation(levels: np.ndarray) -> Approximation:
    """A rough start: each level seen with noise, in the middle of a bin of the usual width."""
    centre = 1.5 * (levels - 1.5)
    precision = np.where(levels > 0, 0.3, LEAST_PRECISION)
    return Approximation(
        Sites(precision, precision * centre),  # type: ignore[arg-type]
        Cavities(centre, np.ones(levels.shape)),  # type: ignore[arg-type]
    )


class _Pass(NamedTuple):
    number: Array
    mismatch: Array
    step: Array  # the share of the way to `target` that the next pass goes
    log_evidence: Array
    approximation: Approximation
    target: Sites
    gradient: Regimes


@jit
def propagate(
    span: Span,
    scores: Array,
    has_field: Array,
    change: Change,
    start: Approximation,
    tolerance: Array,
) -> Propagated:
    """Update all sites in parallel and smooth, until the mismatch is within `tolerance`."""
    regimes, pull_back = jax.vjp(lambda scores: Regimes.of(span, scores, has_field), scores)
    levels = span.slices.levels
    inside = (jnp.arange(len(levels)) < span.length)[:, None]

    def one_pass(last: _Pass) -> _Pass:
        sites = last.approximation.sites.towards(last.target, last.step)
        smoothed = smooth(span, regimes, change, sites)
        matched = match(smoothed.cavities, sites, regimes.cutpoints, levels)
        mismatch = jnp.sum(matched.mismatch * inside)
        cut = jnp.arange(1, len(regimes.cutpoints) + 1)[:, None, None]
        by_cutpoints = (levels == cut) * matched.by_upper + (levels == cut + 1) * matched.by_lower
        return _Pass(
            last.number + 1,
            mismatch,
            # Whole steps are fastest until they overshoot, which shows as a mismatch that stays.
            jnp.clip(last.step * jnp.where(mismatch > 0.8 * last.mismatch, 0.6, 1.1), 0.25, 1.0),
            smoothed.log_evidence + jnp.sum(matched.log_correction * inside),
            Approximation(sites, smoothed.cavities),
            matched.sites,
            Regimes(*smoothed[2:], by_cutpoints.sum(axis=(1, 2))),
        )

    target = match(start.cavities, start.sites, regimes.cutpoints, levels).sites
    number, mismatch, step, log_evidence = map(jnp.asarray, (0, jnp.inf, 1.0, 0.0))
    last = lax.while_loop(
        lambda last: (last.number < _MOST_PASSES) & (last.mismatch > tolerance),
        one_pass,
        _Pass(number, mismatch, step, log_evidence, start, target, regimes),
    )
    gradient = pull_back(last.gradient)[0]
    return Propagated(last.log_evidence, gradient, last.mismatch, last.approximation)
