"""The one place where kernels are compiled."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import jax
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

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
def _compiler_options() -> dict[str, Any]:
    """Those of the options that this XLA knows, since it makes no promise to keep them."""
    if jax.default_backend() != "cpu":
        return {}
    probe = jax.jit(lambda x: lax.optimization_barrier(x + 1) * 2).lower(0.0)
    known = {}
    for name, value in _CPU_OPTIONS.items():
        try:
            probe.compile({name: value})
        except (RuntimeError, ValueError):
            continue
        known[name] = value
    return known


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


class jit:
    """`jax.jit` for a function that the host calls. No back end starts before the first call."""

    def __init__(self, function: Callable, **options: Any) -> None:
        self.function, self._options = function, options

    @cached_property
    def _jitted(self) -> Any:
        return jax.jit(self.function, compiler_options=_compiler_options(), **self._options)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._jitted(*arguments, **keywords)

    def lower(self, *arguments: Any, **keywords: Any) -> Any:
        return self._jitted.lower(*arguments, **keywords)
