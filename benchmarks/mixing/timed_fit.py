"""`timed_fit.py CASE` samples the JSON of a `Case` for its CPU time, and writes draws.npz.

This is a script, so that it can run against the baseline's package. It goes through `fit`, so that
each side starts its chains in its own way, and listens to the chunks that they draw.
"""

import json
import sys
from contextlib import suppress
from time import process_time
from typing import Any

import numpy as np

import stcp_jax as stcp
from stcp_jax.data.covid import covid_panel
from stcp_jax.evidence.subsample import even_subsample
from stcp_jax.sampler.chains import Chains


class OutOfTime(BaseException):
    pass


def read(table: str, recipe: dict[str, Any] | None, sites: int | None) -> stcp.Panel:
    panel = stcp.read_panel(table) if recipe is None else covid_panel(weekly=table, **recipe)
    return panel.select(even_subsample(panel, sites)) if sites else panel


def main(case: dict[str, Any]) -> None:
    panel = read(case["table"], case["recipe"], case["sites"])
    advance, began = Chains.advance, process_time()
    warming: list[float] = []
    sampling: list[float] = []
    chunks = []

    def timed(chains: Chains, warm_up: bool = False) -> dict[str, np.ndarray]:
        before = process_time()
        chunk = advance(chains, warm_up)
        (warming if warm_up else sampling).append(process_time() - before)
        if not warm_up:
            chunks.append(chunk)
        if sum(sampling) >= case["seconds"]:
            raise OutOfTime
        return chunk

    Chains.advance = timed  # type: ignore[method-assign, assignment]
    with suppress(OutOfTime):
        options = {name: case[name] for name in ("chains", "exact")}
        stcp.fit(panel, case["dates"], draws=1_000_000, progress=False, **options)
    warm_up = np.mean(warming[1:]) * len(warming)  # the first chunk may compile
    rest = process_time() - began - warm_up - sum(sampling)
    draws = {name: np.concatenate([chunk[name] for chunk in chunks], axis=1) for name in chunks[0]}
    np.savez("draws.npz", **draws, seconds=[rest, warm_up, sum(sampling)])


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
