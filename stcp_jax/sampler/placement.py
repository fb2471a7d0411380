"""Running one function for every chain, in the way that suits the devices at hand."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from stcp_jax.runtime.compiling import jit
from stcp_jax.runtime.parallel import map_threads
from stcp_jax.runtime.scopes import chosen_device


class Threads:
    """A thread a chain, which on one CPU beats batching: no chain waits on another's slices.

    A value "by chain" is a list. `function(common, own)` has one output; `own` is donated.
    """

    def __init__(self, n_chains: int, x64: bool) -> None:
        self.n_chains, self.x64 = n_chains, x64

    def replicate(self, common: Any) -> Any:
        return common

    def scatter(self, stacked: Any) -> Any:
        with jax.enable_x64(self.x64):
            return [
                jax.tree.map(lambda leaf, i=i: jax.numpy.array(leaf[i]), stacked)
                for i in range(self.n_chains)
            ]

    def gather(self, by_chain: Any, part: Callable[[Any], Any]) -> Any:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *map(part, by_chain))

    def compile(self, function: Callable, common: Any, own: Any) -> Any:
        with jax.enable_x64(self.x64):
            return _single(function).lower(common, own).compile()

    def run(self, function: Callable, common: Any, by_chain: Any) -> Any:
        compiled = self.compile(function, common, by_chain[0])  # so that not every thread does
        return map_threads(
            lambda own: compiled(common, own), by_chain, x64=self.x64, threads=self.n_chains
        )


class Batches:
    """Chains batched by `vmap` on each device, and sharded over as many as divide them evenly.

    A value "by chain" has a leading axis. The methods are those of `Threads`, but `compile`.
    """

    def __init__(self, n_chains: int, x64: bool) -> None:
        devices = _devices()
        count = max(d for d in range(1, len(devices) + 1) if n_chains % d == 0)
        self.mesh, self.x64 = Mesh(np.array(devices[:count]), ("chain",)), x64

    def _put(self, tree: Any, *axes: str) -> Any:
        with jax.enable_x64(self.x64):
            return jax.device_put(tree, NamedSharding(self.mesh, PartitionSpec(*axes)))

    def replicate(self, common: Any) -> Any:
        return self._put(common)

    def scatter(self, stacked: Any) -> Any:
        return self._put(jax.tree.map(np.array, stacked), "chain")

    def gather(self, by_chain: Any, part: Callable[[Any], Any]) -> Any:
        return jax.tree.map(np.array, part(by_chain))

    def run(self, function: Callable, common: Any, by_chain: Any) -> Any:
        with jax.enable_x64(self.x64):
            return jax.block_until_ready(batched(function, self.mesh)(common, by_chain))


def _devices() -> list[Any]:
    chosen = chosen_device()
    return jax.local_devices() if chosen is None else [chosen]


def place(n_chains: int, x64: bool) -> Threads | Batches:
    one_cpu = [device.platform for device in _devices()] == ["cpu"]
    return (Threads if one_cpu else Batches)(n_chains, x64)


@cache
def _single(function: Callable) -> Any:
    return jit(function, donate_argnums=1)


@cache
def batched(function: Callable, mesh: Mesh) -> Any:
    chains = PartitionSpec("chain")
    sharded = jax.shard_map(
        jax.vmap(function, in_axes=(None, 0)),
        mesh=mesh,
        in_specs=(PartitionSpec(), chains),
        out_specs=chains,
        check_vma=False,
    )
    return jit(sharded, donate_argnums=1)
