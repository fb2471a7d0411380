"""Which sites moved at an event, and how far.

Each site gets a size of its own for the event's shape. The model gives their Gaussian likelihood,
which allows for the drift that neighbours share. A priori a site stayed, moved with the event or
moved against it, and is likelier to have moved if its neighbours did. EP gives the posterior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from stcp_jax.terms.fields import Fields
from stcp_jax.terms.path import Regression

_STAYED, _WITH, _AGAINST = range(3)
_SDS = np.array([0.1, 0.45, 0.45])  # of a site's size in each class, over the event's
_ITERATIONS, _TOLERANCE, _NEIGHBOURS = 40, 1e-3, 5
# Prior counts of each class outside an event's region and inside it.
_COUNTS = np.array([[8.0, 0.3, 0.1], [1.0, 2.0, 0.05]])
N_DRAWS = 200


class Move(NamedTuple):
    """An event as the sites see it."""

    curve: np.ndarray  # (time,): the posterior mean of its term's shape, which rises at the event
    ramp: np.ndarray  # (time,): and of the event's own edge
    cells: np.ndarray  # (time,): whether a time point lies between it and the next change
    inside: np.ndarray  # (site,): whether a site is in its region
    size: float  # in bin widths
    covariate: int | None  # whose slope it changes
    wants_shares: bool

    def among(self, sites: np.ndarray) -> "Move":
        return self._replace(inside=self.inside[sites])


class SiteMoves(NamedTuple):
    probability: np.ndarray  # (site,): that it moved
    levels: np.ndarray  # (site,): the effect on its mean level
    error: np.ndarray  # and that effect's posterior sd
    shares: np.ndarray  # (site, 2, draw, level − 1): with the event and without, if wanted


def site_moves(
    fields: Fields, moves: Sequence[Move], background: np.ndarray, seed: int
) -> list[SiteMoves | None]:
    """None for a change of slope, and where no site is in the region. `background` is (time,)."""
    n = fields.panel.n_sites
    asked = [move.covariate is None and move.inside.any() for move in moves]
    if not any(asked):
        return [None] * len(moves)
    patterns = [
        move.inside if move.covariate is None else fields.covariates[:, move.covariate]
        for move in moves
    ]
    terms = [move.curve[:, None] * pattern for move, pattern in zip(moves, patterns, strict=True)]
    others = np.stack([*terms, np.outer(background, np.ones(n))], axis=1)
    regression = Regression.of(fields, np.concatenate([others, fields.regressors[:, :-2]], axis=1))
    distances = np.asarray(fields.data.distances)
    reach = np.sort(distances, axis=1)[:, min(_NEIGHBOURS, n - 1), None]
    neighbours = (distances <= reach) & ~np.eye(n, dtype=bool)

    def one(k: int, move: Move) -> SiteMoves:
        # The two ends of an episode have one curve, but for its sign.
        twins = [j for j, other in enumerate(moves) if j == k or _is_twin(move, other)]
        given = regression.without(twins)
        classes, mean, covariance = _propagate(*given.by_site(move.curve), move, neighbours)
        rng = np.random.default_rng([seed, k])
        sizes = rng.multivariate_normal(
            mean, covariance, N_DRAWS, method="eigh", check_valid="ignore"
        )
        return SiteMoves(1 - classes[:, _STAYED], *_on_the_levels(fields, move, sizes))

    return [one(k, move) if asked[k] else None for k, move in enumerate(moves)]


def _is_twin(move: Move, other: Move) -> bool:
    first, second = (one.curve - one.curve.mean() for one in (move, other))
    alike = abs(first @ second) > 0.9 * np.linalg.norm(first) * np.linalg.norm(second)
    return (
        alike
        and first @ second < 0
        and other.covariate is None
        and bool((move.inside == other.inside).all())
    )


def _propagate(
    pull: np.ndarray, information: np.ndarray, move: Move, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (site, class) probabilities, and the sizes' mean and covariance.

    The event's size and the share of each class are estimated along the way, by EM.
    """
    stratum, first_size = move.inside.astype(int), np.copysign(max(abs(move.size), 0.1), move.size)
    size, classes = first_size, _COUNTS[stratum] / _COUNTS[stratum].sum(axis=1, keepdims=True)
    precision = np.full(len(pull), size**-2)
    shift = precision * size * classes[:, _WITH]
    for _ in range(_ITERATIONS):
        covariance = np.linalg.inv(information + np.diag(precision))
        mean, variance = covariance @ (pull + shift), np.diag(covariance)
        cavity = np.maximum(1 / variance - precision, 1e-9)[:, None]
        cavity_shift = (mean / variance - shift)[:, None]

        counts = _COUNTS + np.eye(2)[stratum].T @ classes
        rates = (counts / counts.sum(axis=1, keepdims=True))[stratum]
        near = neighbours @ classes / np.maximum(neighbours.sum(axis=1, keepdims=True), 1)
        centres, spreads = size * np.array([0, 1, -1]), (size * _SDS) ** 2
        variances = 1 / (cavity + 1 / spreads)
        means = variances * (cavity_shift + centres / spreads)
        heights = (means**2 / variances - centres**2 / spreads + np.log(variances / spreads)) / 2
        last, classes = classes, softmax(heights + np.log(rates + near), axis=1)

        tilted = (classes * means).sum(axis=1)
        spread = (classes * (variances + (means - tilted[:, None]) ** 2)).sum(axis=1)
        matched = np.maximum(1 / spread - cavity[:, 0], 0.25 * size**-2)
        if max(np.abs(classes - last).max(), np.abs((tilted - mean) / size).max()) < _TOLERANCE:
            break
        shift += (tilted * (cavity[:, 0] + matched) - cavity_shift[:, 0] - shift) / 2
        precision += (matched - precision) / 2
        size = (first_size + classes[:, _WITH] @ means[:, _WITH]) / (1 + classes[:, _WITH].sum())
        size = np.copysign(max(size * np.sign(first_size), abs(first_size) / 2), first_size)
    covariance = np.linalg.inv(information + np.diag(precision))
    return classes, covariance @ (pull + shift), (covariance + covariance.T) / 2


def _on_the_levels(fields: Fields, move: Move, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
    """`SiteMoves`' last three, from (draw, site) sizes. Shares are smooth in a site's size, so
    they are computed at a few sizes and interpolated."""
    mean, variance = (x[move.cells] for x in fields.marginals)
    # A size is the level after less that before. Each is known as well as its cells say.
    precision = np.asarray(fields.mode.factors.precision)[: len(move.cells)]
    first, count = move.cells.argmax(), move.cells.sum()
    after = precision[move.cells].sum(axis=0)
    before = precision[max(first - count, 0) : first].sum(axis=0)
    share, doubt = before / (before + after), sizes - sizes.mean(axis=0)
    both = np.sqrt(share * (1 - share)) * doubt[::-1]
    offsets = share * doubt + both + np.stack([0 * sizes, -sizes])

    grid = np.quantile(offsets, np.linspace(0, 1, 7), axis=1).swapaxes(0, 1)
    added = fields.bin_width * grid[:, :, None] * move.ramp[move.cells, None]
    margins = ((mean + added)[..., None] - fields.cutpoints) / np.sqrt(1 + variance)[..., None]
    shares = ndtr(margins).mean(axis=2)
    pairs = np.empty((sizes.shape[1], 2, len(sizes), len(fields.cutpoints)))
    for site, side, level in np.ndindex(*pairs.shape[:2], pairs.shape[3]):
        known = grid[side, :, site], shares[side, :, site, level]
        pairs[site, side, :, level] = np.interp(offsets[side, :, site], *known)
    levels = (pairs[:, 0] - pairs[:, 1]).sum(axis=2)
    return (
        levels.mean(axis=1),
        levels.std(axis=1),
        pairs[:, :, : N_DRAWS * move.wants_shares].astype(np.float32),
    )
