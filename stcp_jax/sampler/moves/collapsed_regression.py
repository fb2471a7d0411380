"""Exact draws of the coefficients with a field, or both, integrated out (de Jong, 1991).

With W the filter's whitening, so that W'W = (K + I)⁻¹, and r = π − the other field:

    θ | r ~ N(P⁻¹ (WX)'(Wr), P⁻¹),    P = (WX)'(WX) + Cov(θ)⁻¹

The draw covers `beta` (segment, 1 + covariate) and, for each varying covariate, the direction Ω·1
in which all its slopes move together. `varying_slopes.py` moves them apart.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from stcp_jax.sampler.moves.cutpoint import bin_parts, cutpoint_move, scaled_gaps
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import Info, State
from stcp_jax.statespace.autoregression import Filter


class Collapsed(NamedTuple):
    """A residual that is one field + noise, and that field's prior."""

    residual: Array
    basis: Array
    kalman: Filter
    covers: Array

    def regression(
        self, state: State, problem: Problem, segments: Array, parts: Array
    ) -> "Regression":
        """Of the residual and the (time, part, site) `parts`."""
        common = common_slopes(state, problem, segments)
        varying = problem.varying * common[(problem.segment[:, None] == segments).argmax(axis=1)]
        series = jnp.hstack([problem.fixed, varying, self.residual[:, None], parts]) @ self.basis
        design, responses = jnp.split(series, [problem.fixed.shape[1] + varying.shape[1]], axis=1)
        return Regression.of(state, problem, self._whiten, segments, common, design, responses)

    def _whiten(self, series: Array) -> Array:
        return self.kalman.whiten(series) * self.covers[:, None]


def common_slopes(state: State, problem: Problem, segments: Array) -> Array:
    """(segment, covariate, site): the direction Ω·1 / sites."""
    return jnp.vectorize(problem.space.row_means, signature="()->(n)")(state.log_omega[segments])


class Regression(NamedTuple):
    """Changes to the coefficients of `segments`, regressed on a set of responses."""

    segments: Array
    common: Array  # their `common_slopes`
    columns: Array  # (time, coefficient, component)
    responses: Array  # (time, response, component); the first is the residual
    factor: Array  # Cholesky factor of the changes' precision
    explained: Array  # (coefficient, response), whitened by `factor`
    unexplained: Array  # (response, response) inner products with the changes integrated out

    @classmethod
    def of(
        cls,
        state: State,
        problem: Problem,
        whiten: Callable[[Array], Array],
        segments: Array,
        common: Array,
        design: Array,
        responses: Array,
    ) -> Self:
        """`whiten` gives a (time, component) series' innovations under what is integrated out."""
        inside = problem.segment[:, None] == segments
        columns = jnp.where(inside[:, :, None, None], design[:, None], 0.0)
        columns = columns.reshape(len(design), -1, design.shape[-1])
        size = columns.shape[1]
        whitened = jax.vmap(whiten, in_axes=1)(jnp.hstack([columns, responses]))
        flat = whitened.reshape(len(whitened), -1)
        gram = flat @ flat.T

        beta, gamma = state.beta[segments], state.gamma[segments]
        prior_precision = jnp.hstack([jnp.ones_like(beta), common.mean(axis=-1)]) / problem.kappa
        prior_pull = jnp.hstack([beta, gamma.mean(axis=-1)]) / problem.kappa
        factor = jnp.linalg.cholesky(gram[:size, :size] + jnp.diag(prior_precision.ravel()))
        cross = gram[:size, size:].at[:, 0].add(-prior_pull.ravel())
        explained = solve_triangular(factor, cross, lower=True)
        unexplained = gram[size:, size:] - explained.T @ explained
        return cls(segments, common, columns, responses, factor, explained, unexplained)

    def draw(self, key: Array, state: State, weights: Array) -> tuple[State, Array]:
        """Draw for the weighted sum of the responses; also return the new rotated residual."""
        whitened = self.explained @ weights + jax.random.normal(key, (len(self.factor),))
        change = solve_triangular(self.factor, whitened, lower=True, trans=1)
        rotated = jnp.sum(self.responses * weights[:, None], axis=1)
        rotated -= jnp.sum(self.columns * change[:, None], axis=1)
        beta, along = jnp.split(change.reshape(len(self.segments), -1), [state.beta.shape[1]], 1)
        return state._replace(
            beta=state.beta.at[self.segments].add(beta),
            gamma=state.gamma.at[self.segments].add(along[..., None] * self.common),
        ), rotated


def draw_all_coefficients(
    key: Array, state: State, problem: Problem, collapsed: Collapsed
) -> tuple[State, Array, Array]:
    """`draw_with_cutpoints`, with U integrated out."""
    segments, bins = jnp.arange(problem.n_segments), jnp.arange(problem.n_levels)
    regression = collapsed.regression(state, problem, segments, bin_parts(state, bins)[0])
    return draw_with_cutpoints(key, state, problem, regression, bins)


def draw_with_cutpoints(
    key: Array, state: State, problem: Problem, regression: Regression, bins: Array
) -> tuple[State, Array, Array]:
    """The cutpoints with the coefficients integrated out, then every segment's coefficients.

    The responses are the residual and the `bin_parts`. Returns the state, its rotated residual,
    and the number of failed slices.
    """
    cutpoint_key, draw_key = jax.random.split(key)
    parts, counts = bin_parts(state, bins)
    products = regression.unexplained
    log_factors, failed = cutpoint_move(
        cutpoint_key, state, problem, bins, counts, products[1:, 1:], -products[0, 1:]
    )
    excess = jnp.expm1(log_factors)
    state = state._replace(
        latent=state.latent + jnp.sum(parts * excess[:, None], axis=1),
        log_gaps=scaled_gaps(state.log_gaps, bins, log_factors),
    )
    state, rotated = regression.draw(draw_key, state, jnp.concatenate([jnp.ones(1), excess]))
    return state, rotated, Info.counting(failed).failed_slices


def draw_segment_coefficients(
    key: Array, state: State, problem: Problem, collapsed: Collapsed, segment: Array
) -> tuple[State, Array, Array]:
    """One segment's coefficients with its V integrated out; returns as `draw_all_coefficients`."""
    no_parts = state.latent[:, None][:, :0]
    regression = collapsed.regression(state, problem, segment[None], no_parts)
    return *regression.draw(key, state, jnp.ones(1)), Info.clean().failed_slices
