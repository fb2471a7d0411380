"""Exact draws of the coefficients with one field integrated out.

The draw covers the intercept, the fixed slopes and, for each varying covariate, the direction
Ω·1 in which all its slopes move together. `slopes.py` moves them apart.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from stcp_jax.model.autoregression import Filter
from stcp_jax.model.space import correlation
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import Info, State
from stcp_jax.sampler.stretch import bin_parts, draw_stretch


class Collapsed(NamedTuple):
    """A residual that is one field + noise, and that field's prior."""

    residual: Array
    basis: Array
    kalman: Filter
    covers: Array

    def gram(self, rotated: Array) -> Array:
        """Inner products of (time, column, component) series under Cov(field + noise)⁻¹."""
        whitened = jax.vmap(self.kalman.whiten, in_axes=1)(rotated) * self.covers[:, None]
        flat = whitened.reshape(len(whitened), -1)
        return flat @ flat.T


class _Regression(NamedTuple):
    """Changes to the coefficients of `segments`, regressed on a set of responses."""

    segments: Array
    common: Array  # (segment, covariate, site): the direction Ω·1 / sites
    columns: Array  # (time, coefficient, component)
    responses: Array  # (time, response, component); the first is the residual
    factor: Array  # Cholesky factor of the changes' precision
    explained: Array  # (coefficient, response), whitened by `factor`
    unexplained: Array  # (response, response) inner products with the changes integrated out

    @classmethod
    def of(
        cls, state: State, problem: Problem, collapsed: Collapsed, segments: Array, parts: Array
    ) -> "_Regression":
        common = jnp.vectorize(
            lambda log_omega: correlation(problem.space.distances, log_omega).mean(axis=1),
            signature="()->(n)",
        )(state.log_omega[segments])
        inside = problem.segment[:, None] == segments
        varying = problem.varying * common[inside.argmax(axis=1)]
        series = [problem.fixed, varying, collapsed.residual[:, None], parts]
        design, responses = jnp.split(
            jnp.concatenate(series, axis=1) @ collapsed.basis,
            [problem.fixed.shape[1] + varying.shape[1]],
            axis=1,
        )
        columns = jnp.where(inside[:, :, None, None], design[:, None], 0.0)
        columns = columns.reshape(len(design), -1, design.shape[-1])
        size = columns.shape[1]
        gram = collapsed.gram(jnp.concatenate([columns, responses], axis=1))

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
    """The cutpoints with U and the coefficients integrated out, then every segment's coefficients.

    Returns the state, its residual in U's eigenbasis, and the number of failed slices.
    """
    stretch_key, draw_key = jax.random.split(key)
    parts, counts = bin_parts(state)
    regression = _Regression.of(state, problem, collapsed, jnp.arange(problem.n_segments), parts)
    products = regression.unexplained
    log_factors, failed = draw_stretch(
        stretch_key, state, problem, counts, products[1:, 1:], -products[0, 1:]
    )
    excess = jnp.expm1(log_factors)
    state = state._replace(
        latent=state.latent + jnp.sum(parts * excess[:, None], axis=1),
        log_gaps=state.log_gaps + log_factors[1:-1],
    )
    state, rotated = regression.draw(draw_key, state, jnp.concatenate([jnp.ones(1), excess]))
    return state, rotated, Info.counting(failed).failed_slices


def draw_segment_coefficients(
    key: Array, state: State, problem: Problem, collapsed: Collapsed, segment: Array
) -> tuple[State, Array, Array]:
    """One segment's coefficients with its V integrated out; returns as `draw_all_coefficients`."""
    no_parts = state.latent[:, None][:, :0]
    regression = _Regression.of(state, problem, collapsed, segment[None], no_parts)
    return *regression.draw(key, state, jnp.ones(1)), Info.clean().failed_slices
