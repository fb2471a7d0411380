"""Axes, colours and text that every figure shares. Nothing here touches pyplot."""

import re
from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from stcp_jax.data.panel import Panel
from stcp_jax.text import printable

INK = "#1b1b1b"
GREY = "#b8b8b8"
NO_DATA = "#d9dde3"
BLUE = "#0072b2"
PALE_BLUE = "#bcdcf0"
# From the palette of Okabe and Ito, whose colours stay apart under colour blindness.
HIGHLIGHTS = (BLUE, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")

WIDE, SQUARE = (8.0, 3.2), (4.4, 3.6)  # inches
_MOST_LEGEND_LEVELS = 6
_LONGEST_NAME = 28


def new_axes(size: tuple[float, float]) -> Axes:
    """Axes on a figure of their own, which needs no screen."""
    ax = Figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def axes_under(ax: Axes, heights: Sequence[float]) -> list[Axes]:
    """Divides the room of `ax` into rows. It keeps the first, and the rest share its x axis."""
    if (room := ax.get_subplotspec()) is not None:
        rows = room.subgridspec(len(heights), 1, height_ratios=heights, hspace=0.06)
        ax.set_subplotspec(rows[0])
        under = [ax.figure.add_subplot(rows[k], sharex=ax) for k in range(1, len(heights))]
    else:
        left, bottom, width, height = ax.get_position().bounds
        shares = height * np.divide(heights, sum(heights))
        bottoms = bottom + height - np.cumsum(shares)
        first, *rest = ((left, y, width, 0.9 * h) for y, h in zip(bottoms, shares, strict=True))
        ax.set_position(first)
        under = [ax.figure.add_axes(place, sharex=ax) for place in rest]
    for row in under:
        row.spines[["top", "right"]].set_visible(False)
    return under


def literal(text: str, longest: int = _LONGEST_NAME) -> str:
    """A user's name for something, made to show as typed and not as mathematics."""
    # XML cannot hold the last two characters.
    text = re.sub("[\ufffe\uffff]", "\ufffd", printable(text))
    if len(text) > longest:
        text = text[: longest - 1] + "…"
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """A legend in the margin above the axes, in as many columns as fit."""
    if not entries:
        return
    inches = [0.32 + 0.065 * len(label) for _, label in entries]
    room = 1.08 * ax.bbox.width / ax.figure.dpi
    columns = len(entries)
    while columns > 1 and sum(max(inches[j::columns]) for j in range(columns)) > room:
        columns -= 1
    # Matplotlib fills columns first, and people read rows first.
    handles, labels = zip(*(e for j in range(columns) for e in entries[j::columns]), strict=True)
    ax.legend(
        handles,
        labels,
        ncols=columns,
        loc="lower left",
        bbox_to_anchor=(0, 1 + 0.05 * ax.figure.dpi / ax.bbox.height),  # clear of credible sets
        frameon=False,
        fontsize="small",
        handlelength=1.3,
        handletextpad=0.4,
        columnspacing=1.1,
        borderaxespad=0.1,
    )


def level_colours(panel: Panel) -> tuple[Colormap, BoundaryNorm]:
    """One colour a level, darker as it rises, and grey for NaN."""
    shades = mpl.colormaps["YlOrRd"](np.linspace(0.08, 0.95, panel.n_levels))
    norm = BoundaryNorm(np.arange(panel.n_levels + 1) + 0.5, panel.n_levels)
    return ListedColormap(shades).with_extremes(bad=NO_DATA), norm


def level_key(ax: Axes, panel: Panel, extra: Sequence[tuple[Artist, str]] = ()) -> None:
    """Name the colours: in a legend for a few levels, on a colour bar for many."""
    colours, norm = level_colours(panel)
    names = [
        f"Level {name}" if name.lstrip("-").isdigit() else literal(name, 16)
        for name in panel.level_names
    ]
    if panel.n_levels <= _MOST_LEGEND_LEVELS:
        legend(ax, [*((Patch(color=colours(j)), name) for j, name in enumerate(names)), *extra])
        return
    shown = np.arange(0, panel.n_levels, 1 + panel.n_levels // 11)
    bar = ax.figure.colorbar(mpl.cm.ScalarMappable(norm, colours), ax=ax, fraction=0.04, pad=0.02)
    bar.set_ticks((shown + 1).tolist(), labels=[names[j] for j in shown], fontsize="small")
    bar.minorticks_off()
    legend(ax, extra)


def no_data_entry(levels: np.ndarray) -> list[tuple[Artist, str]]:
    return [(Patch(color=NO_DATA), "No data")] if (levels == 0).any() else []


def label_rows(ax: Axes, names: Sequence[str], what: str) -> None:
    """Name the rows at y = 0, 1, ... from the top, if there is room to read them."""
    points_each = 72 * ax.bbox.height / ax.figure.dpi / len(names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    if points_each < 5.5:
        ax.set(yticks=[], ylabel=f"{len(names):,} {what}")
        return
    labels = [literal(name, 20) for name in names]
    ax.tick_params(axis="y", left=False, length=0, labelsize=min(9, 1.1 * points_each))
    ax.set_yticks(range(len(names)), labels)


def rows_height(count: int) -> float:
    """The inches that a figure with `count` named rows needs, or a fixed height for too many."""
    return max(2.2, 1.1 + 0.115 * count) if count <= 100 else 5.0
