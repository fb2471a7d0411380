"""The data over time, with any changes."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import PercentFormatter

from stcp_jax.data.panel import Panel
from stcp_jax.errors import InputError
from stcp_jax.report.figures import sources, style
from stcp_jax.report.figures.sources import Source
from stcp_jax.report.figures.time_axis import TimeAxis
from stcp_jax.results.detection import Detection
from stcp_jax.search import probability
from stcp_jax.text import counted

_MOST_CELLS = 1_000_000  # of a heatmap; a screen has no more pixels for it
_MOST_LINES = 300


def levels(source: Source, *, ax: Axes | None = None) -> Axes:
    """The level of every site at every time point, with sites from north to south."""
    panel = sources.panel_of(source)
    ax = ax or style.new_axes((style.WIDE[0], style.rows_height(panel.n_sites)))
    axis, order = TimeAxis(panel.time_labels), sources.north_to_south(panel)
    shown = order[:: 1 + panel.levels.size // _MOST_CELLS]
    edges, values = axis.cells(sources.observed_levels(panel)[:, shown])
    colours, norm = style.level_colours(panel)
    rows = np.linspace(-0.5, panel.n_sites - 0.5, len(shown) + 1)
    ax.pcolormesh(edges, rows, values.T, cmap=colours, norm=norm, rasterized=True)
    axis.apply(ax)
    style.label_rows(
        ax, [panel.sites[i] for i in order], "sites" + ", north to south" * panel.has_extent
    )
    marks = axis.mark(ax, source)
    style.level_key(ax, panel, [*style.no_data_entry(np.nan_to_num(values)), *marks])
    return ax


def shares(source: Source, *, ax: Axes | None = None) -> Axes:
    """The share of reporting sites at each level, stacked, over time."""
    panel = sources.panel_of(source)
    ax = ax or style.new_axes(style.WIDE)
    axis, colours = TimeAxis(panel.time_labels), style.level_colours(panel)[0]
    observed = sources.observed_levels(panel)
    for level in range(panel.n_levels, 0, -1):
        at_most = sources.mean_ignoring_gaps(np.heaviside(level - observed, 1), axis=1)
        edges, heights = axis.cells(at_most)
        ax.stairs(np.nan_to_num(heights), edges, fill=True, color=colours(level - 1))
    ax.set(ylim=(0, 1), ylabel="Share of reporting sites", facecolor=style.NO_DATA)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    axis.apply(ax)
    style.level_key(ax, panel, axis.mark(ax, source))
    return ax


def change_probability(detection: Detection, *, ax: Axes | None = None) -> Axes:
    """The share of sites at each level and, under it, the probability of a change at each date.

    The room of `ax` is divided in two. It keeps the data, and the last of its figure's axes is new.
    """
    if not isinstance(detection, Detection):
        raise InputError(f"This figure needs a Detection, not a {type(detection).__name__}.")
    ax = ax or style.new_axes((style.WIDE[0], 4.2))
    (below,) = style.axes_under(ax, (3, 1))
    shares(detection, ax=ax)
    axis = TimeAxis(detection.panel.time_labels)
    heights = probability.change_probability(detection)[1:-1]
    below.stairs(heights, axis.x, fill=True, facecolor=style.BLUE, edgecolor=style.BLUE, lw=0.6)
    below.set(ylim=(0, 1.03), yticks=[0, 0.5, 1], ylabel="Probability\nof a change")
    below.yaxis.set_major_formatter(PercentFormatter(1))
    below.grid(axis="y", color=style.NO_DATA)
    below.set_axisbelow(True)
    axis.apply(below)
    ax.tick_params(axis="x", labelbottom=False)
    ax.set_xlabel("")
    return ax


def window_averages(
    source: Source,
    *,
    window: int | None = None,
    highlight: Sequence[str] = (),
    ax: Axes | None = None,
) -> Axes:
    """Each site's mean level over a centred `window`, with the sites in `highlight` in colour."""
    panel = sources.panel_of(source)
    window = default_window(panel) if window is None else window
    averages = moving_average(panel, sources.observed_levels(panel), window)
    ax = _site_lines(source, averages, highlight, ax)
    label_window(ax, panel, window)
    return ax


def covariate(
    source: Source, name: str, *, highlight: Sequence[str] = (), ax: Axes | None = None
) -> Axes:
    """One line a site for the covariate `name`, with the sites in `highlight` in colour."""
    panel = sources.panel_of(source)
    sources.position(name, panel.covariates.names + panel.varying.names, "covariate")
    group = panel.covariates if name in panel.covariates.names else panel.varying
    ax = _site_lines(source, group.raw[..., group.names.index(name)], highlight, ax)
    ax.set_ylabel(style.literal(name))
    return ax


def series(
    source: Source,
    values: "np.ndarray | Sequence[float] | None" = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One of `values` a time point, such as total cases, under `label`, with the changepoints.

    By default it is the mean over sites of the numbers that were cut into levels, or else of the
    levels.
    """
    panel = sources.panel_of(source)
    name = ""
    if values is None and panel.values is not None:
        values, name = sources.mean_ignoring_gaps(panel.values, 1), f"Mean {panel.value_name}"
    elif values is None:
        values, name = sources.mean_ignoring_gaps(sources.observed_levels(panel), 1), "Mean level"
    values = np.asarray(values, dtype=float)
    if values.shape != (panel.n_times,):
        raise InputError(f"The series needs {panel.n_times} numbers, one for each time point.")
    ax = ax or style.new_axes(style.WIDE)
    axis = TimeAxis(panel.time_labels)
    ax.plot(*axis.line(values), color=style.HIGHLIGHTS[1])
    ax.set_ylabel(style.literal(label or name, 36))
    axis.apply(ax)
    style.legend(ax, axis.mark(ax, source))
    return ax


def default_window(panel: Panel) -> int:
    return panel.n_times // 20 * 2 + 1


def moving_average(panel: Panel, values: np.ndarray, window: int) -> np.ndarray:
    """Centred means over time that skip missing values, and stop at the ends and at long gaps."""
    if not (isinstance(window, int | np.integer) and window >= 1):
        raise InputError(f"The window must be a whole number of time points, not {window!r}.")
    parts = map(pd.DataFrame, TimeAxis(panel.time_labels).stretches(values))
    return np.vstack([part.rolling(window, min_periods=1, center=True).mean() for part in parts])


def label_levels(ax: Axes, panel: Panel, label: str) -> None:
    """Make the y axis run over the levels, by name."""
    shown = range(0, panel.n_levels, 1 + panel.n_levels // 11)
    ax.set_yticks([j + 1 for j in shown], [style.literal(panel.level_names[j], 12) for j in shown])
    ax.set(ylim=(0.9, panel.n_levels + 0.1), ylabel=label)


def label_window(ax: Axes, panel: Panel, window: int) -> None:
    label_levels(ax, panel, f"Mean level over {counted(window, 'time point')}")


def grey_lines(ax: Axes, lines: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
    """Lines for the background: all of them, or an even selection of a few hundred."""
    paths = [np.column_stack(line) for line in lines[:: 1 + len(lines) // _MOST_LINES]]
    ax.add_collection(LineCollection(paths, color=style.GREY, lw=0.6, alpha=0.6, rasterized=True))
    ax.autoscale_view()


def _site_lines(
    source: Source, values: np.ndarray, highlight: Sequence[str], ax: Axes | None
) -> Axes:
    panel = sources.panel_of(source)
    names = [highlight] if isinstance(highlight, str) else highlight
    chosen = [sources.position(name, panel.sites, "site") for name in names]
    ax = ax or style.new_axes(style.WIDE)
    axis = TimeAxis(panel.time_labels)
    x, values = axis.line(values)
    grey_lines(ax, [(x, line) for line in values.T])
    entries: list[tuple[Artist, str]] = [
        (ax.plot(x, values[:, i], color=colour)[0], style.literal(panel.sites[i]))
        for i, colour in zip(chosen, cycle(style.HIGHLIGHTS))
    ]
    axis.apply(ax)
    style.legend(ax, entries + axis.mark(ax, source))
    return ax
