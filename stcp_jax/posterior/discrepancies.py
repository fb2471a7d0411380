"""The statistics by which predictive checks compare a panel with its replicates.

Each takes a stack of panels (..., time, site) or of series (..., time), and scores them all.
"""

import numpy as np

# Frequencies tried for each one that the series can resolve, to place a period between them.
_OVERSAMPLING = 8
_LONGEST_SERIES = 20_000


def masked_mean(values: np.ndarray, mask: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """The mean of the cells where `mask` holds, or 0 where there is none."""
    return (values * mask).sum(axis) / np.maximum(mask.sum(axis), 1)


def share_spread(levels: np.ndarray, seen: np.ndarray, n_levels: int, within: int) -> np.ndarray:
    """How far cumulative level shares, taken along the axis `within`, lie from the overall ones."""
    weights = seen.sum(within) / seen.sum()
    spread = np.zeros(levels.shape[:-2])
    for level in range(1, n_levels):
        shares = masked_mean(levels <= level, seen, within)
        spread += shares**2 @ weights - (shares @ weights) ** 2
    return spread


def persistence(levels: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The share of steps at which a site keeps its level."""
    unchanged = levels[..., 1:, :] == levels[..., :-1, :]
    return masked_mean(unchanged, seen[1:] & seen[:-1], (-2, -1))


def centre_segments(values: np.ndarray, segments: list[slice], mask: np.ndarray) -> np.ndarray:
    """(..., time) values less their segment's mean, and 0 outside `mask`."""
    parts = [
        values[..., part] - masked_mean(values[..., part], mask[part], -1)[..., None]
        for part in segments
    ]
    return np.concatenate(parts, axis=-1) * mask


def _relative(size: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """A fit widens its fields to cover a misfit, so only a ratio still shows it."""
    return np.divide(size, scale, out=np.zeros_like(size), where=scale > 0)


def trend(series: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The size of each centred row's correlation with time, up to a constant."""
    return _relative(np.abs(series @ times), np.linalg.norm(series, axis=-1))


def peak(power: np.ndarray) -> np.ndarray:
    """The share of each row's power that its strongest period holds."""
    return _relative(power.max(axis=-1, initial=0.0), power.sum(axis=-1))


def cycle_grid(times: np.ndarray) -> tuple[np.ndarray, int, np.ndarray]:
    """An even grid for the Fourier transform: each time's slot, its length, and the periods."""
    step = max(1.0, np.ptp(times) / _LONGEST_SERIES)
    slots = np.rint((times - times[0]) / step).astype(int)
    length = _OVERSAMPLING * (int(slots[-1]) + 1)
    # A cycle counts only if the panel holds it twice.
    return slots, length, step * length / np.arange(2 * _OVERSAMPLING, length // 2 + 1)


def periodogram(series: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The power of each row of `series` at the periods of `cycle_grid`."""
    slots, length, _ = cycle_grid(times)
    gridded = np.stack([np.bincount(slots, row) for row in series])
    return np.abs(np.fft.rfft(gridded, length)[:, 2 * _OVERSAMPLING :]) ** 2 / len(times)
