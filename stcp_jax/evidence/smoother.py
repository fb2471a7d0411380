"""The Kalman filter and smoother of Gaussian sites, with the evidence's gradient in closed form.

The backward pass is de Jong's: r is the gradient of the log evidence in the predicted mean, and
(r·r' − N) / 2 its gradient in the predicted covariance. It inverts no state covariance.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from stcp_jax.evidence.sites import Cavities, Innovation, Sites
from stcp_jax.evidence.statespace import Gaussian, Regimes, Span, transposed


class Change(NamedTuple):
    changepoints: Array
    restarted: Array  # which entries of the state


class Smoothed(NamedTuple):
    log_evidence: Array
    cavities: Cavities
    by_blocks: Array  # gradient in Regimes.blocks
    by_time_decays: Array


class _Record(NamedTuple):
    """What the backward pass needs from one forward step."""

    gain: Array
    inverse: Array
    weighted_error: Array
    field_mean: Array  # the predicted mean of U and V
    field_rows: Array  # their rows of the predicted covariance, less the prior's


def _store(stacks: Any, t: Array, row: Any) -> Any:
    return jax.tree.map(
        lambda stack, value: lax.dynamic_update_index_in_dim(
            stack, value.astype(stack.dtype), t, 0
        ),
        stacks,
        row,
    )


def smooth(span: Span, regimes: Regimes, change: Change, sites: Sites) -> Smoothed:
    priors = regimes.covariances(span)
    n_blocks, n_sites, _ = span.sizes
    size, fields = priors.shape[-1], 2 * n_sites

    def transition(t: Array) -> tuple[Array, Array]:
        regime = jnp.sum(t >= change.changepoints)
        carry = regimes.carry(span, regime, span.gaps[t])
        return regime, jnp.where(jnp.any(t == change.changepoints) & change.restarted, 0.0, carry)

    def forward(t: Array, current: tuple[Gaussian, Array, _Record]) -> tuple:
        belief, log_evidence, records = current
        regime, carry = transition(t)
        belief = belief.predict(carry, priors[regime])
        predicted, cross = belief.project(span.at(t))
        innovation = Innovation.of(predicted, Sites(sites.precision[t], sites.shift[t]))
        gain = innovation.inverse @ cross
        rows = belief.covariance[:fields] - priors[regime, :fields]
        record = _Record(gain, *innovation[:2], belief.mean[:fields], rows)
        belief = belief.update(cross, gain, innovation.weighted_error)
        return belief, log_evidence + innovation.log_density, _store(records, t, record)

    shapes = [(n_sites, size), (n_sites, n_sites), (n_sites,), (fields,), (fields, size)]
    records = _Record(*(jnp.zeros((len(span.gaps), *shape)) for shape in shapes))
    # The largest record serves only the gradient in the temporal decays, which needs few digits.
    records = records._replace(field_rows=records.field_rows.astype(jnp.float32))
    nothing = (jnp.zeros(size), jnp.zeros((size, size)))
    _, log_evidence, records = lax.fori_loop(
        0, span.length, forward, (Gaussian(*nothing), jnp.zeros(()), records)
    )

    def backward(done: Array, current: tuple) -> tuple:
        (r, big_n), leave_one_out, by_blocks, by_decays = current
        t = span.length - 1 - done
        data, record = span.at(t), jax.tree.map(lambda stack: stack[t], records)
        weighted_error = record.weighted_error - record.gain @ r
        pulled = record.gain @ big_n
        inverse = record.inverse + pulled @ record.gain.T
        left = transposed(data.spread(inverse)) - pulled
        big_n += data.spread(left) - data.spread_columns(transposed(pulled))
        r += data.spread(weighted_error[:, None])[:, 0]
        r, big_n = lax.optimization_barrier((r, big_n))

        regime, carry = transition(t)
        twice_slope = r[:, None] * r - big_n
        kept = carry[:, None] * carry
        fresh = twice_slope * (1 - kept) / 2
        parts = [slice(b * n_sites, (b + 1) * n_sites) for b in range(n_blocks)]
        by_log_carry = jnp.sum(twice_slope[:fields] * record.field_rows, axis=1)
        by_log_carry += r[:fields] * record.field_mean
        now = jnp.arange(len(priors)) == regime
        gap = jnp.where(t == 0, 0.0, span.gaps[t])
        return (
            (carry * r, kept * big_n),
            _store(leave_one_out, t, (weighted_error, jnp.diag(inverse))),
            [
                sums + now[:, None, None] * fresh[p, p]
                for sums, p in zip(by_blocks, parts, strict=True)
            ],
            by_decays - now[:, None] * gap * by_log_carry.reshape(2, n_sites).sum(axis=1),
        )

    # Padded rows get the cavity N(0, 1).
    total = 1 + 1 / sites.precision
    start = (nothing, (sites.observations / total, 1 / total))
    gradients = ([jnp.zeros_like(regimes.blocks[:, 0])] * n_blocks, 0 * regimes.time_decays)
    _, leave_one_out, by_blocks, by_decays = lax.fori_loop(
        0, span.length, backward, (*start, *gradients)
    )
    cavities = Cavities.of(sites, *leave_one_out)
    return Smoothed(log_evidence, cavities, jnp.stack(by_blocks, axis=1), by_decays)
