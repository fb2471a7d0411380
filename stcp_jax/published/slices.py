"""The conditionals with no closed form: cutpoints and decays, by stepping out and shrinking."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from blackjax.mcmc import slice as blackjax_slice
from jax import Array, lax
from jax.scipy.special import erfc

from stcp_jax.model.space import correlation
from stcp_jax.published.state import BLOCK, Problem
from stcp_jax.statespace.autoregression import Steps

LogDensity = Callable[[Array], Array]

_LEAST_MASS = 1e-300
_kernel = blackjax_slice.build_kernel(interval=blackjax_slice.stepping_out, max_expansions=20)


def slice_draw(key: Array, log_density: LogDensity, start: Array, width: Array) -> Array:
    """One update of a number. It is NaN if the sampler fails, so that a chain cannot freeze."""

    def line(offset: Array) -> tuple[blackjax_slice.SliceState, bool]:
        return blackjax_slice.init(start + offset, log_density), True

    state, info = _kernel(
        key, blackjax_slice.init(start, log_density), None, lambda *_: line, width
    )
    return jnp.where(info.is_accepted, state.position, jnp.nan)


def cutpoint_density(problem: Problem, means: Array, edges: Array, j: Array) -> LogDensity:
    """Of δj with π integrated out, given `edges` (δ0 to δm) and π's `means` in order of level."""
    first, middle, end = (problem.level_starts[j + i] for i in range(3))
    previous, following = edges[j - 1], edges[j + 1]
    # Each cell's bin has δj at one edge, so the tail beyond its other edge is computed once.
    other_edge = jnp.where(jnp.arange(len(means)) < middle, previous, following) - means
    side = jnp.where(other_edge > 0, 1.0, -1.0) * math.sqrt(0.5)
    other_tail = erfc(side * other_edge)

    def log_density(cut: Array) -> Array:
        # The masses are multiplied, as mantissa and exponent, since a logarithm each costs most.
        def add_block(block: Array, product: tuple[Array, Array]) -> tuple[Array, Array]:
            start = first + block * BLOCK
            mean, sign, tail = (
                lax.dynamic_slice_in_dim(cells, start, BLOCK) for cells in (means, side, other_tail)
            )
            mass = jnp.abs(erfc(sign * (cut - mean)) - tail) + _LEAST_MASS
            mass = jnp.where(start + jnp.arange(BLOCK) < end, mass, 1.0)
            mantissa, exponent = jnp.frexp(product[0] * mass)
            return mantissa, product[1] + exponent

        n_blocks = (end - first + BLOCK - 1) // BLOCK
        one = (jnp.ones(BLOCK), jnp.zeros(BLOCK, jnp.int32))
        mantissas, exponents = lax.fori_loop(0, n_blocks, add_block, one)
        total = jnp.log(mantissas.prod()) + math.log(2) * exponents.sum()
        widest = jnp.maximum(cut - previous, jnp.where(jnp.isinf(following), 0.0, following - cut))
        feasible = (previous < cut) & (cut < following) & (widest < problem.largest_gap)
        return jnp.where(feasible, total, -jnp.inf)

    return log_density


def whitened_innovations(problem: Problem, field: Array, log_time_decay: Array) -> Array:
    """As few rows as have the scatter matrix of a field's innovations in time."""
    steps = Steps.of(problem.gaps, log_time_decay)
    innovations = field - steps.ar_coefficient[:, None] * jnp.roll(field, 1, axis=0)
    innovations *= (problem.counted * lax.rsqrt(steps.innovation_share))[:, None]
    n_times, n_sites = field.shape
    return jnp.linalg.qr(innovations, mode="r") if n_times > n_sites else innovations


def spatial_log_likelihood(distances: Array, rows: Array, count: Array | int) -> LogDensity:
    """Of a log decay, given `count` independent vectors with the scatter matrix rows' · rows."""

    def log_likelihood(log_decay: Array) -> Array:
        factor = lax.linalg.cholesky(correlation(distances, log_decay), symmetrize_input=False)
        whitened = lax.linalg.triangular_solve(factor, rows, lower=True, transpose_a=True)
        return -count * jnp.log(jnp.diagonal(factor)).sum() - (whitened**2).sum() / 2

    return log_likelihood


def temporal_log_likelihood(problem: Problem, whitened: Array) -> LogDensity:
    """Of a log decay, given a field whose sites have been made independent."""
    counted, n_sites = problem.counted, whitened.shape[1]
    squares = (whitened**2).sum(axis=1) * counted
    lagged = (whitened * jnp.roll(whitened, 1, axis=0)).sum(axis=1)

    def log_likelihood(log_decay: Array) -> Array:
        steps = Steps.of(problem.gaps, log_decay)
        diagonal, coupling = steps.precision()
        terms = (
            n_sites * jnp.log(steps.innovation_share) + diagonal * squares + 2 * coupling * lagged
        )
        return -terms.sum() / 2

    return log_likelihood
