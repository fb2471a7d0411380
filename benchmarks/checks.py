"""How often the predictive checks speak after a real fit, inside and outside the model.

    python benchmarks/checks.py [--panels 10]

Each panel has 20 sites, 60 weeks, four levels and one field of sd 1, and is fitted with no change.
"""

import argparse
import logging
from collections import Counter
from dataclasses import replace

import numpy as np

import stcp_jax as stcp
from stcp_jax.model.simulation import draw_field

# What each case adds to the latent value, from the (time, 1) weeks and a normal draw for each site.
CASES = {
    "nothing added": lambda weeks, sites: 0 * weeks,
    "trend of 3 in all": lambda weeks, sites: 3 * (weeks / 59 - 0.5),
    "trend of 6 in all": lambda weeks, sites: 6 * (weeks / 59 - 0.5),
    "12-week cycle of ±1": lambda weeks, sites: np.sin(2 * np.pi * weeks / 12),
    "site effects of sd 1": lambda weeks, sites: sites,
}


def make_panel(case: str, seed: int) -> stcp.Panel:
    panel = stcp.simulate([stcp.Segment(60)], n_sites=20, seed=seed)
    rng = np.random.default_rng([seed, 1])
    latent = 1.5 + draw_field(rng, stcp.Field(), panel.distances(), panel.times)
    latent += rng.standard_normal(latent.shape)
    latent += CASES[case](panel.times[:, None], rng.standard_normal(panel.n_sites))
    return replace(panel, levels=1 + np.searchsorted([0, 1.5, 3], latent))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=10)
    count = parser.parse_args().panels
    logging.disable(logging.WARNING)
    print("| Case | Panels with a warning | Checks that failed |\n|---|---|---|")
    for case in CASES:
        failures = []
        for seed in range(count):
            table = stcp.fit(make_panel(case, seed), draws=200, seed=seed).checks.table()
            failures.append(list(table["check"][~table["passed"]]))
        tally = Counter(name for names in failures for name in names)
        which = ", ".join(f"{name} {times}" for name, times in tally.most_common())
        print(f"| {case} | {sum(map(bool, failures))} of {count} | {which} |", flush=True)


if __name__ == "__main__":
    main()
