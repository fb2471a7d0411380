"""The one place where kernels are compiled."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from stcp_jax.runtime.scopes import chosen_device

# The kernels are hundreds of small loops, and the first two options halve the time to compile them.
# The third keeps YNNPACK to plain matrix products, since its float64 sums are much slower.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 2,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Barriers then also stop fusion, which would compute a matrix again in each of its users.
    "xla_disable_hlo_passes": "cse_barrier_expander",
}


@cache
def _compiler_options(platform: str) -> dict[str, Any]:
    """Those of the options that this XLA knows, since it makes no promise to keep them."""
    if platform != "cpu":
        return {}
    probe = jax.jit(lambda x: lax.optimization_barrier(x + 1) * 2).lower(0.0)

    def accepts(options: dict[str, Any]) -> bool:
        try:
            probe.compile(options)
        except (RuntimeError, ValueError):
            return False
        return True

    if accepts(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if accepts({name: value})}


def hold(arrays: Any) -> Any:
    """Keep these in memory, so that XLA does not compute them again in each of their users."""
    return jax.tree.map(lax.optimization_barrier, arrays)


def recur(step: Callable, start: Any, inputs: Any, *, reverse: bool = False) -> Any:
    """`lax.scan` of a step that is all elementwise, compiled on a CPU as one native loop.

    Otherwise XLA dispatches each operation of each step, which costs more than the arithmetic.
    """
    loop = jax.jit(lambda start, inputs: lax.scan(step, start, inputs, reverse=reverse))
    return lax.platform_dependent(
        start,
        inputs,
        cpu=lambda *arguments: set_xla_metadata(
            loop(*arguments), xla_cpu_small_call="true", inlineable="false"
        ),
        default=loop,
    )


def over_time(n_steps: Array, most: int, step: Callable, carried: Any, stored: Any) -> Any:
    """What is stored after `n_steps` ≤ `most` of `step(index, carried, stored)`, which gives both.

    CUDA waits for the host at each step of a loop whose length is traced. So anywhere but on a CPU
    all `most` are run, and the spare ones repeat the last: a step must store the same if repeated.
    """
    step = jax.jit(step)  # so that it is traced once for both loops
    cpu, default = (partial(loop, step, most) for loop in (_traced_loop, _static_loop))
    return lax.platform_dependent(n_steps, carried, stored, cpu=cpu, default=default)


def _traced_loop(step: Callable, most: int, n_steps: Array, *start: Any) -> Any:
    return lax.fori_loop(0, n_steps, lambda index, both: step(index, *both), start)[1]


def _static_loop(step: Callable, most: int, n_steps: Array, *start: Any) -> Any:
    def repeating(both: tuple, index: Array) -> tuple[tuple, None]:
        carried, stored = step(jnp.minimum(index, n_steps - 1), *both)
        return (
            jax.tree.map(partial(jnp.where, index < n_steps - 1), carried, both[0]),
            stored,
        ), None

    return lax.scan(repeating, start, jnp.arange(most, dtype=n_steps.dtype))[0][1]


class jit:
    """`jax.jit` for a function that the host calls. No back end starts before the first call."""

    def __init__(self, function: Callable, **options: Any) -> None:
        self.function, self._options = function, options
        self._by_platform: dict[str, Any] = {}

    @property
    def _jitted(self) -> Any:
        """A process that has an accelerator may still run a stage on the CPU."""
        device = chosen_device()
        platform = device.platform if device else jax.default_backend()
        if platform not in self._by_platform:
            options = {"compiler_options": _compiler_options(platform), **self._options}
            self._by_platform.setdefault(platform, jax.jit(self.function, **options))
        return self._by_platform[platform]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._jitted(*arguments, **keywords)

    def lower(self, *arguments: Any, **keywords: Any) -> Any:
        return self._jitted.lower(*arguments, **keywords)

    def compile(self, *arguments: Any) -> None:
        """For arguments of these shapes, so that it can be done beside other work."""
        self.lower(*arguments).compile()
