"""Stratified sampling of a posterior whose modes no chain crosses between.

Each mode has chains of its own, and each reported draw is the next one of a mode that is picked by
its share of the posterior. Where chains do cross, they all sample the whole, and the shares have no
effect. Where they do not, the result is exact within each mode, and as good as the shares between.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stcp_jax.sampler.interface import CHUNK, ChainSet
from stcp_jax.sampler.naming import Named


class StratifiedChains(ChainSet):
    """A stratum advances only when its draws run out, so they cost what unstratified ones would."""

    def __init__(self, strata: Sequence[ChainSet], shares: Sequence[float], seed: int) -> None:
        self._strata, self._shares, self._seed = strata, shares, seed
        self.present, self.approximation = strata[0].present, strata[0].approximation
        self.warm_up_chunks = strata[0].warm_up_chunks
        self._n_chunks = 0
        self._draws: list[Named] = []  # of each stratum since its warm-up
        self._n_used = np.zeros((len(strata), 1), int)  # (stratum, chain)

    @property
    def failed_slices(self) -> int:
        return sum(stratum.failed_slices for stratum in self._strata)

    def advance(self, warm_up: bool = False) -> Named:
        if warm_up:
            discarded = [stratum.advance(warm_up=True) for stratum in self._strata]
            return discarded[0]
        self._draws = self._draws or [stratum.advance() for stratum in self._strata]
        self._n_chunks += 1
        chunk = {name: np.empty_like(draws[:, :CHUNK]) for name, draws in self._draws[0].items()}
        sources = self._picked(chunk["intercept"].shape[:2])
        picked = sources == np.arange(len(self._strata))[:, None, None]  # (stratum, chain, draw)
        positions = self._n_used[..., None] + picked.cumsum(axis=-1) - 1
        self._n_used = positions[..., -1] + 1
        for index, stratum in enumerate(self._strata):
            own = self._draws[index]
            if self._n_used[index].max() > own["intercept"].shape[1]:
                more = stratum.advance()
                own |= {name: np.hstack([own[name], more[name]]) for name in own}
            chains, _ = np.nonzero(mask := picked[index])
            for name, draws in own.items():
                chunk[name][mask] = draws[chains, positions[index][mask]]
        return chunk

    def values(self) -> Named:
        values = [stratum.values() for stratum in self._strata]
        picked = self._picked((len(values[0]["intercept"]),))
        return {
            name: np.stack([values[index][name][chain] for chain, index in enumerate(picked)])
            for name in values[0]
        }

    def _picked(self, shape: tuple[int, ...]) -> np.ndarray:
        rng = np.random.default_rng([self._seed, self._n_chunks, len(shape)])
        return rng.choice(len(self._strata), shape, p=self._shares)

    def snapshot(self) -> dict[str, Any]:
        strata = [stratum.snapshot() for stratum in self._strata]
        draws = [dict(own) for own in self._draws]
        return {"strata": strata, "n_chunks": self._n_chunks, "draws": draws, "used": self._n_used}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for stratum, own in zip(self._strata, snapshot["strata"], strict=True):
            stratum.restore(own)
        self._draws = [dict(own) for own in snapshot["draws"]]
        self._n_chunks, self._n_used = snapshot["n_chunks"], snapshot["used"]
