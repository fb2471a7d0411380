"""`timed_fit.py TABLE SECONDS CHANGEPOINT...` samples for that much CPU time and writes draws.npz.

This is a script, so that it can run against the baseline's package. It goes through `fit`, so that
each side starts its chains in its own way, and listens to the chunks that they draw.
"""

import sys
from contextlib import suppress
from time import process_time

import numpy as np

import stcp_jax as stcp
from stcp_jax.data.covid import covid_panel
from stcp_jax.sampler.chains import Chains


class OutOfTime(BaseException):
    pass


def main(table: str, seconds: str, *changepoints: str) -> None:
    with open(table) as file:
        is_weekly = "fips" in file.readline().lower()
    panel = covid_panel(weekly=table) if is_weekly else stcp.read_panel(table)
    dates, advance, began = [*map(int, changepoints)], Chains.advance, process_time()
    warming: list[float] = []
    sampling: list[float] = []
    chunks = []

    def timed(chains: Chains, warm_up: bool = False) -> dict[str, np.ndarray]:
        before = process_time()
        chunk = advance(chains, warm_up)
        (warming if warm_up else sampling).append(process_time() - before)
        if not warm_up:
            chunks.append(chunk)
        if sum(sampling) >= float(seconds):
            raise OutOfTime
        return chunk

    Chains.advance = timed  # type: ignore[method-assign, assignment]
    with suppress(OutOfTime):
        stcp.fit(panel, dates, draws=1_000_000, progress=False)
    warm_up = np.mean(warming[1:]) * len(warming)  # the first chunk may compile
    rest = process_time() - began - warm_up - sum(sampling)
    draws = {name: np.concatenate([chunk[name] for chunk in chunks], axis=1) for name in chunks[0]}
    np.savez("draws.npz", **draws, changepoints=dates, seconds=[rest, warm_up, sum(sampling)])


if __name__ == "__main__":
    main(*sys.argv[1:])
