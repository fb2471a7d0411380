"""JAX's scoped settings: those that the kernels need, and the one taken from the caller."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@contextmanager
def usual_promotion() -> Iterator[None]:
    """The kernels broadcast and mix types as NumPy does, however strict the caller's code is."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextmanager
def kernel_numerics() -> Iterator[None]:
    """Also full precision, since a GPU would multiply float32 matrices with only ten bits."""
    with usual_promotion(), jax.default_matmul_precision("highest"):
        yield


def chosen_device() -> Any:
    """The device that `jax.default_device` names in this thread, or None."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=device)[0] if isinstance(device, str) else device


def on_this_device(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function` for another thread, which would not inherit this one's `jax.default_device`."""
    device = chosen_device()

    def scoped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with jax.default_device(device):
            return function(*arguments, **keywords)

    return scoped
