"""The one place where kernels are compiled."""

from collections.abc import Callable
from typing import Any

import jax


def jit(function: Callable, **options: Any) -> Any:
    return jax.jit(function, **options)
