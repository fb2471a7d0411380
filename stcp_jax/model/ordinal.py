"""The ordinal probit likelihood: a unit normal restricted to the bin of its level."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc, ndtri

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_NEWTON_STEPS = 3


def bin_edges(cutpoints: Array, levels: Array) -> tuple[Array, Array]:
    """Each cell's bin, given cutpoints (0, δ2, ...). A missing level (0) has the whole line."""
    infinity = jnp.full(1, jnp.inf, cutpoints.dtype)
    lower = jnp.concatenate([-infinity, -infinity, cutpoints])
    upper = jnp.concatenate([infinity, cutpoints, infinity])
    return lower[levels], upper[levels]


def log_interval(lower: Array, upper: Array) -> Array:
    """log(Φ(upper) − Φ(lower)), accurate in both tails. Either end may be infinite."""
    lower, upper, _ = _reflect_left(lower, upper)
    far = _underflows(upper)
    scaled = _mills(upper) - _mills(lower) * jnp.exp((upper - lower) * (upper + lower) / 2)
    mass = jnp.where(far, scaled, _cdf(upper) - _cdf(lower))
    return jnp.log(mass) - jnp.where(far, upper**2 / 2 + LOG_SQRT_2PI, 0.0)


def rough_interval_slopes(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The slopes of `log_interval` in each end, to within a few per cent at worst, and cheaply."""
    lower, upper, reflected = _reflect_left(lower, upper)
    lower, upper = jnp.maximum(lower, -1e6), jnp.minimum(upper, 8.0)
    # The floor keeps the exponential clear of subnormal numbers, which are slow.
    ratio = jnp.exp(jnp.maximum((upper - lower) * (upper + lower) / 2, -40.0))
    tail = _rough_mills(jnp.abs(upper))
    below = jnp.where(upper < 0, tail, jnp.exp(upper**2 / 2 + LOG_SQRT_2PI) - tail)
    by_upper = 1 / (below - ratio * _rough_mills(-lower))
    return jnp.where(reflected, -1, -ratio) * by_upper, jnp.where(reflected, ratio, 1) * by_upper


def truncated_normal(key: Array, lower: Array, upper: Array) -> Array:
    """Standard normal draws restricted to (lower, upper), however far into a tail that lies."""
    lower, upper = jnp.broadcast_arrays(lower, upper)
    uniform = jax.random.uniform(key, lower.shape, lower.dtype)
    return truncated_quantile(uniform, lower, upper)


def truncated_quantile(uniform: Array, lower: Array, upper: Array) -> Array:
    """Turn uniform draws into draws of the truncated normal, by inverting its distribution."""
    lower, upper, reflected = _reflect_left(lower, upper)
    precision = jnp.finfo(lower.dtype)
    uniform = jnp.maximum(uniform, precision.epsneg)
    below = _cdf(lower)
    draw = ndtri(jnp.minimum(below + uniform * (_cdf(upper) - below), 1 - precision.epsneg))
    far = _underflows(upper)
    draw = lax.cond(
        far.any(), lambda: jnp.where(far, _tail_quantile(uniform, lower, upper), draw), lambda: draw
    )
    draw = jnp.clip(draw, lower, upper)
    return jnp.where(reflected, -draw, draw)


def overrelaxed_quantile(
    uniform: Array, value: Array, lower: Array, upper: Array, jitter: float
) -> Array:
    """A reversible step of the truncated normal, from `value` to within `jitter` of the opposite
    quantile. Far into a tail it is a fresh draw."""
    left, right, reflected = _reflect_left(lower, upper)
    below = _cdf(left)
    share = (_cdf(jnp.where(reflected, -value, value)) - below) / (_cdf(right) - below)
    opposite = jnp.abs(1 - jnp.clip(share, 0, 1) + jitter * (2 * uniform - 1))
    opposite = jnp.minimum(opposite, 2 - opposite)
    fresh = _underflows(right) | jnp.isnan(share)
    return truncated_quantile(jnp.where(fresh, uniform, opposite), lower, upper)


def _reflect_left(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Mirror intervals that lie mostly right of 0, since Φ keeps its precision on the left."""
    reflected = lower > -upper
    return jnp.where(reflected, -upper, lower), jnp.where(reflected, -lower, upper), reflected


def _cdf(x: Array) -> Array:
    return 0.5 * erfc(-x * math.sqrt(0.5))


def _underflows(x: Array) -> Array:
    """Whether Φ(x) is too near the smallest float to be multiplied by a uniform draw."""
    return x < (-35.0 if x.dtype == jnp.float64 else -10.0)


def _mills(x: Array) -> Array:
    """Φ(x) / φ(x) far into the left tail, by its asymptotic series."""
    w = 1 / x**2
    return -(1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w)))) / x


def _rough_mills(x: Array) -> Array:
    """Φ(−x) / φ(x) for x ≥ 0 (Börjesson and Sundberg, 1979), adjusted to be exact at 0."""
    return 1 / (0.661 * x + jnp.sqrt((0.339 * x) ** 2 + 2 / math.pi))


def _tail_quantile(uniform: Array, lower: Array, upper: Array) -> Array:
    """Solve log Φ(x) − log Φ(upper) = log of the wanted share, by Newton's method."""

    def log_share(x: Array) -> Array:
        return (upper - x) * (upper + x) / 2 + jnp.log(_mills(x) / _mills(upper))

    target = jnp.log(uniform + (1 - uniform) * jnp.exp(log_share(lower)))
    return lax.fori_loop(
        0,
        _NEWTON_STEPS,
        lambda _, x: x - (log_share(x) - target) * _mills(x),
        -jnp.sqrt(upper**2 - 2 * target),
    )
