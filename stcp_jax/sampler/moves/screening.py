"""A Metropolis-Hastings step whose tries are screened by a cheap density (Zanella, 2020).

Evenly spaced tries are placed at random about x along a line. A screen s_x, which may be built from
x, picks one of them, and only that one is evaluated exactly:

    q(y | x) ∝ s_x(y),    accepted with probability min(1, p(y)·q(x | y) / (p(x)·q(y | x)))

For a spatial decay the screen keeps x's eigenvectors and looks the eigenvalues up, so a step takes
one eigendecomposition. A poor screen slows the chain, and never changes what it samples.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_TRIES = 7
# In sd, with the chance of each. The rare ones keep a chain moving where its tuning does not fit.
_SPACINGS, _CHANCES = (0.1, 0.4, 1.2, 5.0), (0.05, 0.1, 0.78, 0.07)


def screened_step(
    key: Array,
    along: Callable[[Array], tuple[Any, Array]],
    screen: Callable[[Any, Array], Array],
    position: Any,
    log_density: Array,
    sd: Array | float,
) -> tuple[Any, Array]:
    """The next position and its log density. The other arguments are those of `slice_step`.

    `screen(position, offsets)` gives rough log densities at the offsets, as seen from a position.
    """
    choice, stretch, place, pick, threshold = jax.random.uniform(key, (5,), log_density.dtype)
    spacing = sd * jnp.array(_SPACINGS)[_inverse_cdf(jnp.array(_CHANCES), choice)]
    tries, start = jnp.arange(_TRIES), (place * _TRIES).astype(int)
    offsets = ((tries - start) * spacing * (0.7 + 0.6 * stretch)).astype(log_density.dtype)

    def log_chances(position: Any, own: Array) -> Array:
        return jax.nn.log_softmax(jnp.where(tries == own, -jnp.inf, screen(position, offsets)))

    forth = log_chances(position, start)
    end = _inverse_cdf(jnp.exp(forth), pick)
    proposal = along(offsets[end])
    log_ratio = proposal[1] - log_density + log_chances(proposal[0], end)[start] - forth[end]
    accepted = jnp.log(threshold) < log_ratio
    return lax.cond(accepted, lambda: proposal, lambda: (position, log_density))


def _inverse_cdf(chances: Array, uniform: Array) -> Array:
    return jnp.sum(jnp.cumsum(chances)[:-1] <= uniform)
