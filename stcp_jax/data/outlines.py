"""The geometry of outlines, whose longitudes may cross the date line."""

from collections.abc import Sequence

import numpy as np

_JUMP = 270  # degrees: a longer edge goes the other way round, over the date line


def unbroken(polygon: Sequence[np.ndarray], longitude: float) -> list[np.ndarray]:
    """A polygon's rings, each in one piece, moved by whole turns to lie nearest `longitude`."""
    rings = []
    for ring in polygon:
        edges = np.diff(ring[:, 0], prepend=ring[0, 0], append=ring[0, 0])
        turns = np.cumsum(np.where(np.abs(edges) > _JUMP, np.round(edges / 360), 0))
        x = ring[:, 0] - 360 * turns[:-1]
        if turns[-1] or not np.ptp(x):  # it spans the map, as Antarctica does
            x = ring[:, 0]
        x = x - 360 * np.round(((x.min() + x.max()) / 2 - longitude) / 360)
        rings.append(np.column_stack([x, ring[:, 1]]))
        longitude = (rings[0][:, 0].min() + rings[0][:, 0].max()) / 2  # holes follow
    return rings


def centroid(polygons: list[list[np.ndarray]], projected: bool) -> np.ndarray:
    """The centre of area as (x, y), by the shoelace formula. Holes count against it."""
    if not polygons:
        return np.full(2, np.nan)
    if not projected:
        widest = max((unbroken(p[:1], 0)[0][:, 0] for p in polygons), key=np.ptp)
        polygons = [unbroken(p, (widest.min() + widest.max()) / 2) for p in polygons]
    origin = polygons[0][0][0]
    area, moment, corners = 0.0, np.zeros(2), []
    for polygon in polygons:
        for position, ring in enumerate(polygon):
            here = ring - origin
            after = np.roll(here, -1, axis=0)
            cross = here[:, 0] * after[:, 1] - after[:, 0] * here[:, 1]
            sign = np.sign(cross.sum()) * (-1 if position else 1)
            area += sign * cross.sum() / 2
            moment += sign * cross @ (here + after) / 6
            corners.append(here)
    centre = origin + (moment / area if area > 0 else np.concatenate(corners).mean(axis=0))
    if not projected:
        centre[0] -= 360 * np.round(centre[0] / 360)
    return centre
