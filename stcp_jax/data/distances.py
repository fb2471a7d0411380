"""Distances between sites."""

import numpy as np

EARTH_RADIUS_KM = 6371.0088


def distance_matrix(first: np.ndarray, second: np.ndarray, projected: bool) -> np.ndarray:
    """Distance from each row of `first` to each row of `second`.

    Rows are (x, y) if `projected`. Otherwise they are (latitude, longitude) in degrees, and the
    distance is along a great circle, in km.
    """
    if projected:
        return np.hypot(first[:, :1] - second[:, 0], first[:, 1:] - second[:, 1])
    (lat_a, lon_a), (lat_b, lon_b) = np.radians(first).T[:, :, None], np.radians(second).T
    haversine = np.sin((lat_a - lat_b) / 2) ** 2
    haversine += np.cos(lat_a) * np.cos(lat_b) * np.sin((lon_a - lon_b) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1.0)))


def median_distance(distances: np.ndarray) -> float:
    """The median over pairs of sites that lie apart, or 1 where there is no such pair."""
    apart = distances[distances > 0]
    return float(np.median(apart)) if apart.size else 1.0
