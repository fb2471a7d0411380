"""The latent value at new cells, given one draw of the fields and parameters. NumPy only.

A field is known on the whole grid of times and sites, and its covariance is separable. So its
conditional mean at (t, s) is a'Fb, where a predicts t from the times alone and b predicts s from
the sites alone, and its conditional variance is σ²(1 - qa·qb), where q is the share of variance
that each explains.
"""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.special import ndtr

from stcp_jax.data.distances import distance_matrix
from stcp_jax.data.panel import Panel
from stcp_jax.model.covariance import ar_step, cross_correlation, site_correlation
from stcp_jax.model.parameters import OWN, SHARED
from stcp_jax.model.simulation import Field

# With more sites than this, a new site is conditioned on its nearest neighbours only.
EXACT_SITES = 500
NEIGHBOURS = 50


@dataclass(frozen=True, eq=False)
class Cells:
    """Where and when to predict. Each array but `new_coordinates` has one row a cell."""

    times: np.ndarray  # in the panel's time steps
    sites: np.ndarray  # positions among the panel's sites, followed by the new ones
    new_coordinates: np.ndarray  # (new site, 2)
    covariates: np.ndarray  # (cell, covariate), standardised as the panel's were
    varying: np.ndarray


def segment_of(panel: Panel, changepoints: Sequence[int], times: np.ndarray) -> np.ndarray:
    """The first segment that ends at or after each time, or else the last."""
    return np.searchsorted([panel.times[t - 1] for t in changepoints], times)


def interpolate_in_time(
    known: np.ndarray, wanted: np.ndarray, decay: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows (2, wanted) that predict each time, their weights, and the variance explained.

    The field is Markov in time, so only the known times on either side count.
    """
    after = np.searchsorted(known, wanted)
    padded = np.concatenate([[-np.inf], known, [np.inf]])
    c, shares = ar_step(decay * np.array([wanted - padded[after], padded[after + 1] - wanted]))
    weights = c * shares[::-1] / (1 - c.prod(axis=0) ** 2)
    return np.clip([after - 1, after], 0, len(known) - 1), weights, (weights * c).sum(axis=0)


class Kriging:
    """Extends values at a panel's sites to new sites, under correlation exp(-decay · distance)."""

    def __init__(self, panel: Panel, new_coordinates: np.ndarray) -> None:
        self._to_known = distance_matrix(new_coordinates, panel.coordinates, panel.projected)
        self._between = panel.distances() if len(new_coordinates) else np.zeros((0, 0))
        self._nearest = None
        if panel.n_sites > EXACT_SITES:
            self._nearest = np.argpartition(self._to_known, NEIGHBOURS, axis=1)[:, :NEIGHBOURS]

    def extend(self, values: np.ndarray, decay: float) -> tuple[np.ndarray, np.ndarray]:
        """(row, site) values with the new sites' means appended, and the variance explained."""
        known = np.ones(values.shape[1])
        if not len(self._to_known):
            return values, known
        weights, explained = self._weights(decay)
        return np.hstack([values, (weights @ values.T).T]), np.concatenate([known, explained])

    def _weights(self, decay: float) -> tuple["np.ndarray | sparse.csr_array", np.ndarray]:
        near = self._nearest
        if near is None:
            cross = cross_correlation(self._to_known, decay)
            factor = linalg.cho_factor(site_correlation(self._between, decay))
            weights = linalg.cho_solve(factor, cross.T).T
            return weights, (weights * cross).sum(axis=1)
        cross = cross_correlation(np.take_along_axis(self._to_known, near, axis=1), decay)
        among = site_correlation(self._between[near[:, :, None], near[:, None, :]], decay)
        weights = np.linalg.solve(among, cross[..., None])[..., 0]
        starts = NEIGHBOURS * np.arange(len(near) + 1)
        matrix = sparse.csr_array((weights.ravel(), near.ravel(), starts), self._to_known.shape)
        return matrix, (weights * cross).sum(axis=1)


class Predictor:
    """The distribution of the latent value at `cells`, for one posterior draw at a time.

    `slope_variance` is the prior variance (segment, varying covariate) of a site's slope, and 0
    where the covariate is left out.
    """

    def __init__(
        self, panel: Panel, changepoints: Sequence[int], cells: Cells, slope_variance: np.ndarray
    ) -> None:
        self._times, self._cells, self._slope_variance = panel.times, cells, slope_variance
        self._kriging = Kriging(panel, cells.new_coordinates)
        self._parts = [slice(*ends) for ends in pairwise([0, *changepoints, panel.n_times])]
        self._segment = segment_of(panel, changepoints, cells.times)

    def moments(self, draw: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each cell's latent value, with its noise."""
        cells, segment = self._cells, self._segment
        mean, variance = self._field(draw["u"], self._times, SHARED.of(draw), segment >= 0)
        mean += draw["intercept"][segment] + (cells.covariates * draw["beta"][segment]).sum(axis=1)
        for k in np.unique(segment):
            inside, part = segment == k, self._parts[k]
            if (own := OWN.of(draw, k)).sd > 0:
                centre, spread = self._field(draw["v"][part], self._times[part], own, inside)
                mean[inside] += centre
                variance[inside] += spread
            for h in np.flatnonzero(self._slope_variance[k]):
                slopes, known = self._kriging.extend(draw["gamma"][k, [h]], draw["omega"][k, h])
                sites, covariate = cells.sites[inside], cells.varying[inside, h]
                mean[inside] += covariate * slopes[0, sites]
                variance[inside] += covariate**2 * self._slope_variance[k, h] * (1 - known[sites])
        return mean, 1 + variance

    def probabilities(self, draw: Mapping[str, np.ndarray]) -> np.ndarray:
        """(cell, level) probabilities."""
        mean, variance = self.moments(draw)
        edges = np.array([-np.inf, 0.0, *draw["cutpoint"], np.inf])
        return np.diff(ndtr((edges - mean[:, None]) / np.sqrt(variance)[:, None]), axis=1)

    def _field(
        self, values: np.ndarray, times: np.ndarray, field: Field, inside: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        sd, space_decay, time_decay = map(float, astuple(field))
        sites = self._cells.sites[inside]
        extended, in_space = self._kriging.extend(values, space_decay)
        rows, weights, in_time = interpolate_in_time(times, self._cells.times[inside], time_decay)
        mean = (weights * extended[rows, sites]).sum(axis=0)
        return mean, sd**2 * (1 - in_time * in_space[sites])
