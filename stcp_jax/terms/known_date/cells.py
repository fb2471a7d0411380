"""Draws of the latent mean in some cells, and of what a term adds there."""

from typing import NamedTuple, Self

import numpy as np
from jax import Array

from stcp_jax.ep.batches import compiled
from stcp_jax.ep.change import Change, Regimes
from stcp_jax.ep.dense import Dense
from stcp_jax.model.covariance import ar_step
from stcp_jax.terms.fields import N_COMMON, Fields

_FIELD_DRAWS = 200


def _regimes(solver: Dense, change: Change, free: Array) -> Regimes:
    return change.regimes(solver.data, free, solver.correlation)


def field_deviations(fields: Fields, rng: np.random.Generator, *, with_common: bool) -> np.ndarray:
    """(draw, time, site): the latent mean less its expectation, given all regression coefficients.

    That is D·C⁻¹(s + e) − e, for draws s of the fields from their prior and e of the factors'
    noise, whose variance is D (Durbin and Koopman, 2002).
    """
    mode, (n_times, n) = fields.mode, fields.panel.levels.shape
    free = np.pad(mode.free, (0, mode.model.capacity - mode.model.size))
    regimes = compiled(_regimes, False)(Dense(fields.data), mode.model.change_at(mode.t0), free)
    covariances, decays = np.array(regimes.covariances)[0], np.asarray(regimes.time_decays)[0]
    if not with_common:
        covariances[:N_COMMON] -= covariances[:N_COMMON].mean(axis=(1, 2), keepdims=True)
    values, vectors = np.linalg.eigh(covariances)
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]

    loadings, signal = np.asarray(fields.data.loadings), np.zeros((n_times, _FIELD_DRAWS, n))
    state = np.zeros((len(roots), _FIELD_DRAWS, n))
    for t, gap in enumerate(np.diff(fields.panel.times, prepend=0)):
        kept, share = ar_step(gap * decays[:, None, None]) if t else (0.0, 1.0)
        state = kept * state + np.sqrt(share) * rng.standard_normal(state.shape) @ roots.mT
        signal[t] = np.einsum("fdn,fn->dn", state, loadings[t])
    gains = fields.gains if with_common else fields.gains_given_path
    precision = gains.precision[:, None]
    noise = rng.standard_normal(signal.shape) / np.sqrt(precision)
    return (gains.solve(signal + noise) / precision - noise).swapaxes(0, 1)


class CellDraws(NamedTuple):
    times: np.ndarray  # (cell,)
    sites: np.ndarray
    mean: np.ndarray  # (draw, cell): the latent mean, with the term
    added: np.ndarray  # (draw, cell): the term
    cutpoints: np.ndarray  # (draw, level − 1)

    @classmethod
    def of(
        cls,
        fields: Fields,
        cells: np.ndarray,
        expected: np.ndarray,
        deviations: np.ndarray,
        term: np.ndarray,
    ) -> Self:
        """For the (time, site) mask `cells`. The `term` is in bin widths."""
        mean = expected + np.resize(deviations[:, cells], expected.shape)
        cutpoints = np.tile(fields.cutpoints, (len(mean), 1))
        times, sites = np.nonzero(cells)
        return cls(times, sites, mean, fields.bin_width * term, cutpoints)
