"""The Gaussian evidence of fixed sites for every changepoint at once, in two passes.

One filter runs forward under the old regime and one backward under the new. At each boundary
they are joined through the part of the state that the change leaves alone. The sites were fitted
at one changepoint, so away from it the curve only proposes, and full EP must correct it.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from stcp_jax.evidence.sites import Innovation, Sites
from stcp_jax.evidence.statespace import Gaussian, Regimes, Span, restarted
from stcp_jax.model.compiling import jit


@partial(jit, static_argnames="kind")
def scan(span: Span, scores: Array, has_field: Array, sites: Sites, kind: str) -> Array:
    """Entry t is for t points before the change, and is meaningful for 0 < t < span.length."""
    regimes = Regimes.of(span, scores, has_field)
    priors = regimes.covariances(span)
    runs = _runs(~restarted(kind, span.sizes))

    def shared(vector: Array) -> Array:
        return jnp.concatenate([vector[run] for run in runs])

    def shared_part(belief: Gaussian) -> Gaussian:
        rows = [[belief.covariance[row, column] for column in runs] for row in runs]
        return Gaussian(shared(belief.mean), jnp.block(rows))

    unconditioned = Gaussian(jnp.zeros(priors.shape[-1]), priors[0])
    prior = shared_part(unconditioned)
    n_padded = len(span.gaps)

    def step(index: Array, current: tuple) -> tuple:
        belief, total, totals, beliefs = current
        regime, done = jnp.divmod(index, span.length)
        t = jnp.where(regime == 0, done, span.length - 1 - done)
        gap = jnp.where(done == 0, jnp.inf, span.gaps[t + regime])
        belief = belief.predict(regimes.carry(span, regime, gap), priors[regime])
        predicted, cross = belief.project(span.at(t))
        innovation = Innovation.of(predicted, Sites(sites.precision[t], sites.shift[t]))
        belief = belief.update(cross, innovation.inverse @ cross, innovation.weighted_error)
        total = jnp.where(done == 0, 0.0, total) + innovation.log_density
        beliefs = jax.tree.map(lambda s, b: s.at[regime, t].set(b), beliefs, shared_part(belief))
        return belief, total, totals.at[regime, t].set(total), beliefs

    stacks = jax.tree.map(lambda part: jnp.zeros((2, n_padded, *part.shape)), prior)
    start = (unconditioned, 0.0, jnp.zeros((2, n_padded)), stacks)
    _, _, totals, beliefs = lax.fori_loop(0, 2 * span.length, step, start)
    prior_form = _information(prior)

    def join(t: Array, curve: Array) -> Array:
        before = Gaussian(beliefs.mean[0, t - 1], beliefs.covariance[0, t - 1])
        before = before.predict(shared(regimes.carry(span, 0, span.gaps[t])), prior.covariance)
        after = Gaussian(beliefs.mean[1, t], beliefs.covariance[1, t])
        # ∫ p(s | before) · p(s | after) / p(s) ds
        forms = zip(_information(before), _information(after), prior_form, strict=True)
        precision, shift, constant = (a + b - c for a, b, c in forms)
        factor = jnp.linalg.cholesky(precision)
        whitened = solve_triangular(factor, shift, lower=True)
        overlap = constant + whitened @ whitened / 2 - jnp.log(jnp.diag(factor)).sum()
        return curve.at[t].set(totals[0, t - 1] + totals[1, t] + overlap)

    return lax.fori_loop(1, span.length, join, jnp.zeros(n_padded))


def _information(belief: Gaussian) -> tuple[Array, Array, Array]:
    """The precision, shift and constant of its log density."""
    factor = jnp.linalg.cholesky(belief.covariance)
    root = solve_triangular(factor, jnp.eye(len(factor)), lower=True)
    whitened = root @ belief.mean
    constant = -whitened @ whitened / 2 - jnp.log(jnp.diag(factor)).sum()
    return root.T @ root, whitened @ root, constant


def _runs(mask: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
