"""Which sites lie near which, from their coordinates alone and with no site × site matrix."""

from collections.abc import Sequence

import numpy as np

from stcp_jax.data.distances import EARTH_RADIUS_KM
from stcp_jax.data.panel import Panel


def positions(panel: Panel) -> np.ndarray:
    """Cartesian points, whose straight-line distances rank pairs of sites as the panel's do."""
    if panel.projected:
        return panel.coordinates.astype(float)
    lat, lon = np.radians(panel.coordinates).T
    unit = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return EARTH_RADIUS_KM * np.column_stack(unit)


def nearest(points: np.ndarray, centres: np.ndarray, count: int) -> np.ndarray:
    """(centre, count): the rows of `points` nearest to each centre, or all if they are fewer."""
    from scipy.spatial import KDTree  # slow to import, and most commands never get here

    return KDTree(points).query(centres, np.arange(min(count, len(points))) + 1)[1]


def neighbours(points: np.ndarray, count: int) -> np.ndarray:
    """(point, count): each point's nearest others."""
    found = nearest(points, points, count + 1)
    # Among points that share a location, a point need not come first in its own row.
    itself_last = np.argsort(found == np.arange(len(points))[:, None], axis=1, kind="stable")
    return np.take_along_axis(found, itself_last, axis=1)[:, :-1]


def compact_cells(points: np.ndarray, count: int) -> list[np.ndarray]:
    """The rows of `points` in `count` cells of equal size, each cut across its longest side."""

    def cut(rows: np.ndarray, count: int) -> list[np.ndarray]:
        if count == 1:
            return [rows]
        along = points[rows, np.ptp(points[rows], axis=0).argmax()]
        rows, half = rows[np.argsort(along, kind="stable")], count // 2
        middle = len(rows) * half // count
        return cut(rows[:middle], half) + cut(rows[middle:], count - half)

    return cut(np.arange(len(points)), min(count, len(points)))


def sites_in(panel: Panel, region: Sequence[str] | None) -> np.ndarray:
    """The indices of the sites that a region names."""
    return np.flatnonzero(np.isin(panel.sites, region or ()))


def most_central(points: np.ndarray, sites: np.ndarray) -> int:
    """The one of these sites that is nearest their centre."""
    return int(sites[np.linalg.norm(points[sites] - points[sites].mean(axis=0), axis=1).argmin()])
