"""The regional search of a large panel, a tile at a time, so that its cost is linear in the sites.

Tiles overlap, and come in sizes that grow fourfold. Each is searched on the same number of sites,
spread evenly, with a ψ of its own. The smallest tiles hold every site.
"""

from typing import NamedTuple

import numpy as np

from stcp_jax.data.neighbours import compact_cells, nearest, positions
from stcp_jax.data.panel import Panel
from stcp_jax.model.priors import Prior
from stcp_jax.terms.fields import Breakdown, Fields
from stcp_jax.terms.local import candidates
from stcp_jax.terms.shapes import Shapes

TILE_SITES, _CELL_SITES = 40, 24


class Tile(NamedTuple):
    sites: np.ndarray  # all that it covers
    searched: np.ndarray
    home: np.ndarray  # the sites that it answers for, which only the smallest tiles have
    share: float  # of the prior of a regional term


class TileTerm(NamedTuple):
    """A regional term that a tile has weighed."""

    region: np.ndarray  # positions among the tile's searched sites
    log_odds: float
    shapes: np.ndarray
    posterior: np.ndarray  # of each shape, given the term
    sizes: np.ndarray


def tiles(panel: Panel) -> tuple[list[Tile], float]:
    """Those of a panel, and the share of the prior that is left for the search of the whole."""
    points, n = positions(panel), panel.n_sites
    if not panel.has_extent:
        # With no map there are no regions, and tiles only share out the naming of sites.
        order = np.arange(n)
        cells = np.array_split(order, -(-n // TILE_SITES))
        return [Tile(c, np.resize(np.roll(order, -c[0]), TILE_SITES), c, 0.0) for c in cells], 0.0
    factors = [4**k for k in range(8) if k == 0 or TILE_SITES * 4**k <= n / 2]
    share, found = 1 / (len(factors) + 1), []
    for factor in factors:
        cells = compact_cells(points, -(-n // (_CELL_SITES * factor)))
        for cell in cells:
            # A cell's own sites first, since the nearest to its centre may leave some out.
            around = nearest(points, points[cell].mean(axis=0)[None], TILE_SITES * factor)[0]
            sites = np.sort(np.append(cell, around[~np.isin(around, cell)])[: len(around)])
            searched = [part[len(part) // 2] for part in compact_cells(points[sites], TILE_SITES)]
            home = cell if factor == 1 else cell[:0]
            found.append(Tile(sites, np.sort(sites[searched]), home, share / len(cells)))
    return found, share


def search_tile(
    part: Panel, prior: Prior, common: np.ndarray, season: np.ndarray, share: float
) -> tuple[tuple | None, list[TileTerm]]:
    """The tile's fields as saved, and its terms. `common` is the whole panel's (time,) terms,
    and `season` is one of them.

    There are no fields where its sites show one level only, or EP breaks down.
    """
    if len(np.unique(part.levels[part.levels > 0])) < 2:
        return None, []
    try:
        fields = Fields.rough(part, prior, common)
    except Breakdown:
        return None, []
    local = (
        candidates(fields, Shapes.of(part.times), season, share=share, slopes=False)
        if share
        else ()
    )
    return fields.saved(), [
        TileTerm(np.flatnonzero(one.region), one.log_odds, one.shapes, one.posterior, one.sizes)
        for one in local
        if one.region is not None
    ]


def spread_region(
    panel: Panel, sites: np.ndarray, searched: np.ndarray, region: np.ndarray
) -> np.ndarray:
    """(site,): those of `sites` whose nearest searched site is at a position in `region`."""
    inside = np.zeros(panel.n_sites, bool)
    if len(sites) > len(searched):
        points = positions(panel)
        inside[sites] = np.isin(nearest(points[searched], points[sites], 1)[:, 0], region)
    inside[searched] = np.isin(np.arange(len(searched)), region)
    return inside
