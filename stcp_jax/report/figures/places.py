"""Where the changes happened."""

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba
from matplotlib.patches import Patch

from stcp_jax.errors import InputError
from stcp_jax.report.figures import sources, style
from stcp_jax.report.figures.maps import draw_sites
from stcp_jax.results.detection import Detection


def _require_search(detection: Detection) -> None:
    if not isinstance(detection, Detection):
        raise InputError(f"This figure needs a Detection, not a {type(detection).__name__}.")


def shift_map(detection: Detection, finding: int = 1, *, ax: Axes | None = None) -> Axes:
    """The sites that moved at a finding, counted from 1, coloured by how far."""
    _require_search(detection)
    found = detection.findings[sources.counted(finding, len(detection.findings), "finding")]
    panel, shifts = detection.panel, found.shifts
    reach = np.abs(shifts.size[shifts.has_moved]).max(initial=1.0)
    scale = ScalarMappable(Normalize(-reach, reach), mpl.colormaps["RdBu_r"])
    colours = np.tile(to_rgba(style.NO_DATA), (panel.n_sites, 1))
    colours[shifts.positions] = to_rgba("white")
    colours[shifts.moved] = scale.to_rgba(shifts.size[shifts.has_moved])
    ax = ax or style.new_axes(style.SQUARE)
    draw_sites(ax, [panel], colours)
    ax.figure.colorbar(scale, ax=ax, label="Shift, in levels", fraction=0.04, pad=0.02)
    entries = [
        (Patch(fc="white", ec=style.GREY), "No clear move", not shifts.has_moved.all()),
        (Patch(color=style.NO_DATA), "Not compared", len(shifts.positions) < panel.n_sites),
    ]
    style.legend(ax, [(patch, label) for patch, label, shown in entries if shown])
    return ax
