"""Where the Hamiltonian move starts to repay its cost, on simulated panels.

    taskset -c 0 python -m benchmarks.mixing.break_even

The fields and bins grow against the unit noise, and the fields slow down as they do. The limits in
`sampler/smoothness.py` come from this table.
"""

import argparse
from dataclasses import replace
from time import process_time

import numpy as np

from benchmarks.journal import Record
from benchmarks.mixing.efficiency import shown_ess, worst
from benchmarks.reproduction.markdown import table
from stcp_jax import Field, Panel, Prior, Segment, simulate
from stcp_jax.data.panel import Covariates
from stcp_jax.sampler.chains import Chains
from stcp_jax.sampler.smoothness import lone_changes
from stcp_jax.sampler.start import Centre

_SITES, _LENGTH = 30, 25


def simulated(size: float, varying: bool) -> tuple[Panel, Centre]:
    """A panel with one change, and its true parameters. A varying covariate only drifts."""
    shared, own = Field(size, 0.002, 0.2 / size), Field(size / 2, 0.02, 0.3 / size)
    segments = [Segment(_LENGTH, size * level, field=own) for level in (0.5, 1.0)]
    panel = simulate(segments, n_sites=_SITES, shared_field=shared, cutpoints=(0, size, 2 * size))
    if varying:
        growth = np.random.default_rng(0).exponential(size=(2 * _LENGTH, _SITES, 1)).cumsum(axis=0)
        panel = replace(panel, varying=Covariates.standardise(["z"], growth))
    fields = [(field.space_decay, field.time_decay, field.sd) for field in (shared, own, own)]
    return panel, Centre(np.log(fields), np.log([size, size]))


def efficiency(panel: Panel, truth: Centre, hamiltonian: bool, seconds: float) -> Record:
    chains = Chains(panel, [_LENGTH], Prior(), n_chains=1, start=truth, hamiltonian=hamiltonian)
    for _ in range(chains.warm_up_chunks):
        chains.advance(warm_up=True)
    began, chunks = process_time(), []
    while (spent := process_time() - began) < seconds:
        chunks.append(chains.advance())
    found = worst({name: np.hstack([chunk[name] for chunk in chunks]) for name in chunks[0]})
    return found | {"rate": found["ess"] / spent}


def main() -> None:
    parser = argparse.ArgumentParser(prog=f"python -m {__spec__.name}", description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="of each run; default: 30")
    parser.add_argument("--sizes", type=float, nargs="+", default=[2, 4, 8, 16, 32])
    flags = parser.parse_args()
    rows = []
    for varying in (False, True):
        for size in flags.sizes:
            panel, truth = simulated(size, varying)
            without, with_move = (efficiency(panel, truth, x, flags.seconds) for x in (False, True))
            lone = lone_changes(panel.levels, panel.distances())
            rows.append([varying, size, f"{lone:.3f}", shown_ess(without), shown_ess(with_move)])
            rows[-1].append(f"{with_move['rate'] / without['rate']:.1f}")
    header = ["Varying slope", "Field sd", "Lone changes", "ESS without", "With", "Ratio a second"]
    print(table("The worst parameter", header, rows))


if __name__ == "__main__":
    main()
