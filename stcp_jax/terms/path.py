"""The panel reduced to its common path, and to a few local terms.

Given ψ and EP's factors, the pseudo-observations are

    z[t, i] = c[t] + Σ b[l] · local[l, t, i] + x'β + e[t, i],        e ~ N(0, C)

With β integrated out, all that they say of the path c and the sizes b is one Gram matrix under C⁻¹.
It allows for outer levels and missing cells, which a mean of the levels does not.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from stcp_jax.statespace.gains import Gains
from stcp_jax.terms.background import LEVEL_SD
from stcp_jax.terms.fields import Fields


def by_time_point(gains: Gains, pattern: np.ndarray) -> np.ndarray:
    """(time, time): the Gram matrix of the (time, site) `pattern`, taken a time point at a time."""
    columns = (np.eye(t + 1, 1, -t) * row for t, row in enumerate(pattern))
    return gains.gram(columns, len(pattern))


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(column, column), of two (time, column, site) arrays."""
    return np.tensordot(left, right, axes=([0, 2], [0, 2]))


class Regression:
    """The factors' observations with regressors integrated out, and with the fields' common parts
    in place of the path. Sizes are in bin widths, and each regressor's has a vague prior.

    Attributes:
        residual: (time, site): the observations over their covariance.
        explained: (time, column, site): the inverse covariance is C⁻¹ less their outer products.
    """

    def __init__(self, gains: Gains, width: float, columns: np.ndarray, solved: np.ndarray) -> None:
        self.gains, self.width, self._columns, self._solved = gains, width, columns, solved
        gram = inner(columns, solved)
        prior = np.eye(len(gram) - 1) / (LEVEL_SD * width) ** 2
        root = np.linalg.inv(np.linalg.cholesky(gram[1:, 1:] + prior))
        self.explained = width * (root @ solved[:, 1:])
        self.residual = width * solved[:, 0] - (root @ gram[1:, 0]) @ self.explained

    @classmethod
    def of(cls, fields: Fields, columns: np.ndarray) -> Self:
        """`columns` is (time, column, site)."""
        gains = fields.gains
        columns = np.concatenate([fields.observations[:, None], columns], axis=1)
        return cls(gains, fields.bin_width, columns, gains.solve(columns))

    def with_columns(self, more: np.ndarray) -> Self:
        pairs = (self._columns, more), (self._solved, self.gains.solve(more))
        return type(self)(self.gains, self.width, *(np.concatenate(x, axis=1) for x in pairs))

    def without(self, places: Sequence[int]) -> Self:
        kept = (np.delete(x, np.add(places, 1), axis=1) for x in (self._columns, self._solved))
        return type(self)(self.gains, self.width, *kept)

    def by_site(self, curve: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pull and the information of the (time,) `curve` at each site."""
        explained, gram = np.tensordot(curve, self.explained, 1), self.gains.gram_by_site(curve)
        return curve @ self.residual, self.width**2 * gram - explained.T @ explained

    def by_time_point(self, pattern: np.ndarray, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pull and the information of `pattern` by time point, from its `gram` under C⁻¹."""
        explained = np.einsum("tkn,tn->tk", self.explained, pattern)
        return (self.residual * pattern).sum(axis=1), self.width**2 * gram - explained @ explained.T


class Slopes(NamedTuple):
    """The posterior of each covariate's slope or mean slope, given the path and local sizes."""

    mean: np.ndarray  # (covariate,): where those are 0
    by_term: np.ndarray  # (covariate, time + local): how it falls with each
    variance: np.ndarray


class Reduced(NamedTuple):
    """In bin widths from the middle cutpoint. Minus twice the log likelihood is

    |root' c + whitened · (−1, b)|² + (−1, b)' rest (−1, b)
    """

    root: np.ndarray  # (time, time): lower triangular, of the path's precision
    whitened: np.ndarray  # (time, 1 + local): the parts of z and the local terms that a path can be
    rest: np.ndarray  # (1 + local, 1 + local): the Gram matrix of what is left of them
    slopes: Slopes

    @classmethod
    def of(cls, fields: Fields, local: np.ndarray) -> Self:
        """`local` is (time, term, site)."""
        gains, width = fields.gains_given_path, fields.bin_width
        n_times, n = fields.panel.levels.shape
        kappa, n_kept = float(fields.data.kappa), n_times + 1 + local.shape[1]
        z = fields.observations
        fixed = fields.regressors[:, 1:-2]
        varying, varying_variance = _mean_slope_covariances(fields)
        columns = np.concatenate([z[:, None], width * local, fixed, varying], axis=1)
        solved = gains.solve(columns)
        cross = width * solved.sum(axis=2)
        path = width**2 * by_time_point(gains, np.ones((n_times, n)))
        gram = np.block([[path, cross], [cross.T, inner(columns, solved)]])

        slopes = slice(n_kept, n_kept + fixed.shape[1])
        known = gram[slopes, slopes] + np.eye(fixed.shape[1]) / kappa
        gram -= gram[:, slopes] @ np.linalg.solve(known, gram[slopes])
        # A slope's covariance with z is κ times its covariate, and a mean slope's is its column.
        scale = np.append(np.full(fixed.shape[1], kappa), np.ones(len(varying_variance)))
        pulls = scale[:, None] * gram[n_kept:, :n_kept]
        variance = np.append(scale[: fixed.shape[1]], varying_variance)
        variance -= scale**2 * np.diag(gram)[n_kept:]

        root = cholesky(gram[:n_times, :n_times] + 1e-7 * np.eye(n_times), lower=True)
        whitened = solve_triangular(root, gram[:n_times, n_times:n_kept], lower=True)
        rest = gram[n_times:n_kept, n_times:n_kept] - whitened.T @ whitened
        given = Slopes(pulls[:, n_times], np.delete(pulls, n_times, 1), np.maximum(variance, 0))
        return cls(root, whitened, (rest + rest.T) / 2, given)

    def without_local(self) -> Self:
        slopes = self.slopes._replace(by_term=self.slopes.by_term[:, : len(self.root)])
        return type(self)(self.root, self.whitened[:, :1], self.rest[:1, :1], slopes)


def latent_given(fields: Fields, explained: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's latent mean and variance, given what the path, the local terms and the fixed
    slopes explain of the (time, site) observations. Where EP's own marginals have another path, as
    they do beyond an outer level, these agree with the sampled one."""
    gains, z = fields.gains_given_path, fields.observations
    mean = z - gains.solve((z - explained)[:, None])[:, 0] / gains.precision
    filtered = np.einsum("tii->ti", gains.rows[..., : z.shape[1]])
    return mean, np.clip(filtered, 0, fields.marginals[1])


def _mean_slope_covariances(fields: Fields) -> tuple[np.ndarray, np.ndarray]:
    """For each varying covariate, the covariance of its mean slope with z, and its variance."""
    decays = np.exp(fields.logs.slope_decays[0])[:, None, None]
    with_sites = float(fields.data.kappa) * np.exp(-decays * fields.data.distances).mean(axis=2)
    return fields.loadings * with_sites, with_sites.mean(axis=1)
