"""One slice-sampling step along a line (Neal, 2003), through BlackJAX.

    u ~ Uniform(0, p(x)),    x' ~ Uniform{x + a·direction: p > u}

A window is placed at random about x, and shrinks toward it until a point lies in the slice.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from blackjax.mcmc import slice as blackjax_slice
from jax import Array

# A window of this many conditional sd seldom cuts the slice short, and shrinks in about 3 tries.
WINDOW_SDS = 8.0
_WIDE_SHARE, _WIDE_FACTOR = 0.15, 6.0


def _window(key: Array, in_slice: Callable, width: Array, max_expansions: int) -> tuple:
    """Neal's (2003) stepping out with a limit of one window, which needs no evaluation.

    Now and then the window is much wider, so a chain still moves where its tuning does not fit.
    """
    place, choice = jax.random.uniform(key, (2,), width.dtype)
    width = jnp.where(choice < _WIDE_SHARE, _WIDE_FACTOR * width, width)
    return -place * width, (1 - place) * width, 0, lambda _: True


_kernel = blackjax_slice.build_kernel(interval=_window, max_shrinkage=60)


def slice_step(
    key: Array,
    along: Callable[[Array], tuple[Any, Array]],
    position: Any,
    log_density: Array,
    sd: Array | float,
) -> tuple[Any, Array, Array]:
    """Move from `position` along a line, leaving the density invariant.

    `along(offset)` gives the position at that offset, which may be any pytree, and its log
    density. `sd` is the density's rough sd along the line and must not depend on the offset.
    Returns the position, its log density and whether the step failed (as it does from a NaN).
    """

    def line(offset: Array) -> tuple[blackjax_slice.SliceState, bool]:
        return blackjax_slice.SliceState(*along(offset.astype(log_density.dtype))), True

    width = WINDOW_SDS * jnp.asarray(sd, log_density.dtype)
    start = blackjax_slice.SliceState(position, log_density)
    state, info = _kernel(key, start, None, lambda *_: line, width)
    return state.position, state.logdensity, ~info.is_accepted
