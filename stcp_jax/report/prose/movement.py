"""How far the levels moved, whether or not anything was found."""

import numpy as np
import pandas as pd

from stcp_jax.data.panel import Panel

_SMOOTHING = 5  # time points, so that one odd report is not the extreme


def how_far_levels_moved(panel: Panel) -> str:
    cells = pd.DataFrame(np.where(panel.levels > 0, panel.levels, np.nan))
    # Each site is measured from its own mean, so that sites which come and go move nothing.
    path = (cells - cells.mean()).mean(axis=1) + cells.mean().mean()
    window = min(_SMOOTHING, 1 + 2 * (panel.n_times // 20))
    path = path.rolling(window, min_periods=1, center=True).mean().clip(1, panel.n_levels)
    low, high = (
        f"{path[t]:.1f} (around {panel.time_labels[t]})" for t in (path.idxmin(), path.idxmax())
    )
    return f"The mean level ranged from {low} to {high}, on a scale of 1 to {panel.n_levels}."
