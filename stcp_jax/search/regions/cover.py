"""Overlapping regions that hold every site, and their prior weights.

Any subset of the sites follows the panel's model, so a region's Bayes factor is valid as long as
the levels had no say in its choice. Here only the coordinates have.
"""

import math
from typing import NamedTuple

import numpy as np

from stcp_jax.data.neighbours import compact_cells, nearest, positions
from stcp_jax.data.panel import Panel

# The sites that a test takes at most. Per site, a pass of EP costs least at about this many.
TESTED_SITES = 24
_GROWTH = 4  # from each size of region to the next
_OVERLAP = 3  # how many regions of each size a site lies in, on average
_SMALL_PANEL = 100  # up to this many sites, the smallest regions are a few neighbours
_LARGEST_SHARE = 0.6  # of the panel; more is the test of the whole panel over again


class Region(NamedTuple):
    sites: np.ndarray  # positions in the panel
    tested: np.ndarray  # all of them, or an even subsample
    log_weight: float


def region_sizes(n_sites: int) -> list[int]:
    size, sizes = TESTED_SITES // (_GROWTH if n_sites <= _SMALL_PANEL else 1), []
    while size <= _LARGEST_SHARE * n_sites:
        sizes.append(size)
        size *= _GROWTH
    return sizes


def cover(panel: Panel) -> list[Region]:
    """Each size has the same weight, which its regions share equally. The weights sum to 1."""
    points = positions(panel)
    sizes = region_sizes(panel.n_sites) if panel.has_extent else []
    regions = []
    for size in sizes:
        cells = compact_cells(points, math.ceil(_OVERLAP * panel.n_sites / size))
        centres = np.array([points[cell].mean(axis=0) for cell in cells])
        # A cell's own sites come first, so that an outlying site is in a region too.
        grown = {
            tuple(sorted([*dict.fromkeys([*cell, *near])][:size]))
            for cell, near in zip(cells, nearest(points, centres, size), strict=True)
        }
        log_weight = -math.log(len(sizes) * len(grown))
        regions += [Region(s, _spread(s, points), log_weight) for s in np.array(sorted(grown))]
    return regions


def _spread(sites: np.ndarray, points: np.ndarray) -> np.ndarray:
    cells = compact_cells(points[sites], TESTED_SITES)
    return np.sort([sites[cell[len(cell) // 2]] for cell in cells])
