"""The conditionals in closed form: coefficients, a field's time slices, and t0."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import block_diag, solve_triangular

from stcp_jax.model.space import correlation
from stcp_jax.published.state import Problem, State
from stcp_jax.runtime.compiling import recur
from stcp_jax.statespace.autoregression import Steps


def regressions(problem: Problem, state: State) -> Array:
    """Xθ and Xθ*, each at every time point."""
    slopes = [*state.fixed.T[:, :, None], *jnp.moveaxis(state.varying, 1, 0)]
    terms = (slope[:, None] * column for slope, column in zip(slopes, problem.columns, strict=True))
    return sum(terms, start=jnp.zeros_like(state.fields))


def is_after(problem: Problem, t0: Array) -> Array:
    """(time, 1): whether a time point follows the change."""
    return ((jnp.arange(len(problem.counted)) >= t0) & problem.counted)[:, None]


def latent_mean(problem: Problem, state: State) -> Array:
    """Xθ + U up to t0, and Xθ* + U + V after it."""
    (before, after), (u, v) = regressions(problem, state), state.fields
    return u + jnp.where(is_after(problem, state.t0), after + v, before)


def draw_coefficients(
    problem: Problem, state: State, k: Array, latent: Array, noise: Array
) -> tuple[Array, Array]:
    """(β0, β) and γ of segment `k`, from standard normal `noise`; their mean if that is 0."""
    n_fixed, (n_varying, n_sites) = state.fixed.shape[1], state.varying.shape[1:]
    kept, after = problem.kept[k], is_after(problem, state.t0)
    residual = jnp.where(after == (k == 1), latent - state.fields[0] - after * state.fields[1], 0.0)
    linear = (problem.columns * residual).sum(axis=1) * kept[:, None]
    cross = problem.cross_products[state.t0]
    cross = jnp.where(k == 0, cross, problem.cross_products[-1] - cross)
    cross *= (kept[:, None] & kept)[:, :, None]

    # In terms of z, where θ = root · z has the prior, no correlation matrix is ever inverted.
    factors = [
        lax.linalg.cholesky(correlation(problem.distances, log_decay), symmetrize_input=False)
        for log_decay in state.sliced.slope_decay[k]
    ]
    root = jnp.sqrt(problem.kappa) * block_diag(jnp.eye(n_fixed), *factors)
    size = n_varying * n_sites
    mixed = cross[:n_fixed, n_fixed:].reshape(n_fixed, size)
    by_site = cross[n_fixed:, None, n_fixed:] * jnp.eye(n_sites)[None, :, None]
    gram = jnp.block(
        [[cross[:n_fixed, :n_fixed].sum(axis=-1), mixed], [mixed.T, by_site.reshape(size, size)]]
    )
    linear = jnp.concatenate([linear[:n_fixed].sum(axis=1), linear[n_fixed:].ravel()])
    precision = root.T @ gram @ root + jnp.eye(len(root))
    factor = lax.linalg.cholesky(precision, symmetrize_input=False)
    whitened = solve_triangular(factor, linear @ root, lower=True) + noise
    theta = root @ solve_triangular(factor, whitened, lower=True, trans=1)
    varying = theta[n_fixed:].reshape(n_varying, n_sites)
    return theta[:n_fixed] * kept[:n_fixed], varying * kept[n_fixed:, None]


def draw_slices(
    steps: Steps, variances: Array, field: Array, residual: Array, seen: Array, noise: Array
) -> Array:
    """Each time slice in turn given its neighbours, all in the field's spatial eigenbasis.

    There a slice's conditional is diagonal. `residual` is π less everything but this field, and
    counts where `seen`.
    """
    diagonal, coupling = (part[:, None] for part in steps.precision())
    pull = 1 / (diagonal + seen * variances)
    variance = pull * variances
    later = jnp.roll(coupling * field, -1, axis=0)
    own = variance * seen * residual + jnp.sqrt(variance) * noise - pull * later

    def step(earlier: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        drawn = row[0] - row[1] * earlier
        return drawn, drawn

    return recur(step, jnp.zeros_like(variances), (own, pull * coupling))[1]


def t0_log_conditional(problem: Problem, state: State, latent: Array) -> Array:
    """The log probability of each t0 given everything else."""
    (before, after), (u, v) = regressions(problem, state), state.fields
    gain = ((latent - u - after - v) ** 2 - (latent - u - before) ** 2).sum(axis=1) / 2
    return jax.nn.log_softmax(jnp.pad(jnp.cumsum(gain), (1, 0)) + problem.t0_log_prior)
