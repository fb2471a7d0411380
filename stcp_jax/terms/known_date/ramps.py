"""How large an effect may be, and how fast it may set in."""

import numpy as np

SIZE = 1.3  # the prior sd, in bin widths: wide enough to shrink an estimate little
# Time steps until it is complete, with their prior chances.
_WIDTHS = {1: 0.5, 2: 0.15, 4: 0.15, 8: 0.12, 13: 0.08}


def ramps(steps: np.ndarray, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """(ramp, *steps) and each one's chance, for those that are complete within `longest` steps.

    `steps` is 1 at the first time point of the new regime, and 0 before it.
    """
    widths = [width for width in _WIDTHS if width <= max(longest, 1)]
    chances = np.array([_WIDTHS[width] for width in widths])
    return np.array([np.minimum(steps / width, 1) for width in widths]), chances / chances.sum()
