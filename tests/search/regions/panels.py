"""Simulated panels in which some sites step. Each depends only on its case and its replicate."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from stcp_jax.data.neighbours import nearest, positions
from stcp_jax.data.panel import Panel
from stcp_jax.model.simulation import Field, Segment, draw_field, simulate

CUTPOINTS = (0.0, 1.5, 3.0)
# The sites lie in a square of 500 km, and the fields' ranges are 500, 100 and 20 km.
FIELDS = {"long": Field(1.0, 0.002), "middle": Field(1.0, 0.01), "short": Field(1.0, 0.05)}


@dataclass(frozen=True)
class Case:
    n_sites: int
    n_stepping: int
    field: str
    scattered: bool = False  # whether the sites that step lie anywhere, and not side by side
    step: float = 3.0
    n_times: int = 60

    def draw(self, replicate: int) -> tuple[Panel, int, np.ndarray]:
        """The panel, the changepoint, and the positions of the sites that step.

        The intercept is uniform from 0 to 1.5, so a step of 3 often ends in the top level.
        """
        rng = np.random.default_rng([zlib.crc32(repr(self).encode()), replicate])
        blank = [Segment(self.n_times)]
        panel = simulate(blank, n_sites=self.n_sites, shared_field=None, seed=rng.integers(2**63))
        latent = rng.uniform(0, 1.5) + rng.standard_normal(panel.levels.shape)
        latent += draw_field(rng, FIELDS[self.field], panel.distances(), panel.times)
        points, order = positions(panel), rng.permutation(self.n_sites)
        order = order if self.scattered else nearest(points, points[order[:1]], self.n_sites)[0]
        index = int(rng.integers(self.n_times // 4, 3 * self.n_times // 4 + 1))
        latent[index:, order[: self.n_stepping]] += self.step
        panel = replace(panel, levels=1 + np.searchsorted(CUTPOINTS, latent))
        return panel, index, np.sort(order[: self.n_stepping])
