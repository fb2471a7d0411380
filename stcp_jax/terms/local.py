"""Candidates for the local terms: regional ones, and changes of a slope.

There are far too many to sample from, so those that could matter are chosen first. The best disc of
a scan, and each covariate, get the exact evidence of every shape. The best of them all joins the
regression, and the search goes round again. A candidate carries the prior weight of the overlapping
discs and the like shapes that it stands for.
"""

from collections.abc import Sequence
from itertools import chain, repeat

import numpy as np
from scipy.special import expit, logsumexp, softmax

from stcp_jax.data.panel import SITE_EFFECT
from stcp_jax.terms.discs import Discs, Scan, log_bayes_factors
from stcp_jax.terms.fields import Fields
from stcp_jax.terms.path import Regression, by_time_point
from stcp_jax.terms.problem import MOST_LOCAL, SIZES, SLOPE_SIZES, TERMS_EXPECTED, Local
from stcp_jax.terms.shapes import CHANGE, EPISODE, SPIKE, Shapes

# The prior weights of regional terms and of changes of a slope, beside 1 for the common terms.
REGIONAL_SHARE, SLOPE_SHARE = 0.1, 0.1
# Real fields have heavier tails than the model's, so the scores of regional terms are tempered by
# the first. By the second if the term comes back, or moves under this share of the time points.
_DISPERSION, _PASSING_DISPERSION, _BRIEF = 1.3, 2.0, 0.1
_STRENGTH_SD = 0.5  # of a season in one region, over its strength in the whole panel
_MOST_CANDIDATES = 6
_LEAST_LOG_ODDS = np.log(0.02)
_ROUGHNESS = 1.0  # by which a scan may fall short of a refined region's exact log evidence
_NEGLIGIBLE = 1e-6  # of a candidate's posterior


def candidates(
    fields: Fields, shapes: Shapes, season: np.ndarray, *, share: float = 1.0, slopes: bool = True
) -> tuple[Local, ...]:
    """The likeliest first. `season` is the path's, in bin widths, as far as it is known.

    `share` is these sites' part of the prior of a regional term.
    """
    shapes = shapes.both_ways
    regression, covariates = Regression.of(fields, fields.regressors[:, :-1]), fields.covariates
    names = fields.panel.covariates.names + fields.panel.varying.names
    grams = {
        k: by_time_point(regression.gains, covariates[:, k])
        for k, name in enumerate(names)
        if slopes and name != SITE_EFFECT and covariates[:, k].any() and CHANGE in shapes.kinds
    }
    of_slope = np.where(shapes.kinds == CHANGE, shapes.log_prior, -np.inf)
    if grams:
        of_slope += np.log(SLOPE_SHARE / len(grams)) - logsumexp(of_slope)
    is_brief = shapes.linear(np.ones(len(shapes.times))) < _BRIEF * len(shapes.times)
    passes = is_brief | np.isin(shapes.kinds, [EPISODE, SPIKE])
    tempering = np.where(passes, _PASSING_DISPERSION, _DISPERSION)
    discs = Discs.of(np.asarray(fields.data.distances))
    scan = Scan(regression, shapes.times, discs) if len(discs.masks) and share else None

    found: list[Local] = []
    while len(found) < _MOST_CANDIDATES and (not found or found[-1].log_odds > 0):
        offers = [
            _weighed(regression, shapes, covariates[:, k], gram, of_slope, covariate=k)
            for k, gram in grams.items()
        ]
        if scan is not None:
            log_share = np.log(share * REGIONAL_SHARE)
            dispersions = tempering * scan.dispersions[shapes.forms]
            least = _LEAST_LOG_ODDS - _ROUGHNESS - log_share - np.log(TERMS_EXPECTED)
            for region in scan.best(regression, least):
                pattern = np.broadcast_to(region.mask, regression.residual.shape)
                gram = by_time_point(regression.gains, pattern)
                log_prior = shapes.log_prior + region.log_weight + log_share
                offers.append(
                    _weighed(regression, shapes, pattern, gram, log_prior, season, dispersions)
                )
        offers = [offer for offer in offers if offer.log_odds > _LEAST_LOG_ODDS]
        if not offers:
            break
        found.append(chosen := max(offers, key=lambda offer: offer.log_odds))
        column = shapes.values(chosen.posterior.argmax())[:, None] * chosen.pattern
        regression = regression.with_columns(column[:, None])
    return tuple(thinned(one, MOST_LOCAL // len(found)) for one in found)


def expected_sum(local: Sequence[Local], shapes: Shapes, n_sites: int) -> np.ndarray:
    """(time, site): what the candidates add, if the first is certain. A ψ fitted without it has
    fields that have grown to hold it, and that alone can make a real one look unlikely."""
    total = np.zeros((len(shapes.times), n_sites))
    for k, one in enumerate(local):
        curve = one.posterior * one.sizes @ shapes.both_ways.values(one.shapes)
        total += (expit(one.log_odds) if k else 1.0) * curve[:, None] * one.pattern
    return total


def between_fits(first: Sequence[Local], second: Sequence[Local]) -> tuple[Local, ...]:
    """The `second` candidates, each with half of what it gained on the `first` taken back.

    A ψ fitted without a term understates its evidence, and one fitted with it overstates it. To
    second order, the evidence with ψ integrated out lies midway.
    """
    before = chain((one.log_odds for one in first), repeat(_LEAST_LOG_ODDS))
    gains = (max(one.log_odds - old, 0) / 2 for one, old in zip(second, before, strict=False))
    return tuple(
        one._replace(log_prior=one.log_prior - gain, log_odds=one.log_odds - gain)
        for one, gain in zip(second, gains, strict=True)
    )


def _weighed(
    regression: Regression,
    shapes: Shapes,
    pattern: np.ndarray,
    gram: np.ndarray,
    log_prior: np.ndarray,
    season: np.ndarray | None = None,
    dispersions: np.ndarray | float = 1.0,
    covariate: int | None = None,
) -> Local:
    """Every shape on `pattern`, where the `season` may have a strength of its own.

    What that and tempering take from the evidence comes off the prior.
    """
    by_time, gram = regression.by_time_point(pattern, gram)
    pull, information = shapes.linear(by_time), np.maximum(shapes.quadratic(gram), 0)
    left = pull, information
    if season is not None:
        overlap, precision = shapes.linear(gram @ season), season @ gram @ season + _STRENGTH_SD**-2
        left = (
            pull - overlap * (season @ by_time) / precision,
            np.maximum(information - overlap**2 / precision, 0),
        )
    sizes = SIZES if covariate is None else SLOPE_SIZES
    heights = log_prior + log_bayes_factors(left[0] / dispersions, left[1] / dispersions, sizes)
    return Local(
        pattern=pattern,
        covariate=covariate,
        region=pattern[0] > 0 if covariate is None else None,
        shapes=np.arange(len(shapes)),
        log_prior=heights - log_bayes_factors(pull, information, sizes),
        log_odds=float(logsumexp(heights) + np.log(TERMS_EXPECTED)),
        posterior=softmax(heights),
        sizes=pull / (information + sizes[-1] ** -2),
    )


def thinned(local: Local, count: int) -> Local:
    """`count` of its shapes, with priors raised so that they keep the weight of them all.

    The heaviest stay as they are, and the rest are a systematic sample (Fearnhead and Clifford,
    2003).
    """
    order = np.argsort(-local.posterior, kind="stable")
    order = order[local.posterior[order] > _NEGLIGIBLE]
    weights, count = local.posterior[order], min(count, len(order))
    tails = np.cumsum(weights[::-1])[::-1]
    uncertain = (count - np.arange(count)) * weights[:count] < tails[:count] * (1 - 1e-9)
    n_certain, chances = int(np.append(uncertain, True).argmax()), np.ones(len(weights))
    if n_certain < count:
        chances[n_certain:] = (count - n_certain) * weights[n_certain:] / tails[n_certain]
    chosen = np.unique(np.searchsorted(np.cumsum(chances), np.arange(count) + 0.5))
    kept, posterior = order[chosen], weights[chosen] / chances[chosen]
    return local._replace(
        shapes=local.shapes[kept],
        log_prior=local.log_prior[kept] - np.log(chances[chosen]),
        posterior=posterior / posterior.sum(),
        sizes=local.sizes[kept],
    )
