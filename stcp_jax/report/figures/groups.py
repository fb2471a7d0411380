"""The results of a run by group or by site, side by side."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from stcp_jax.errors import InputError
from stcp_jax.report.figures import sources, style, timelines
from stcp_jax.report.figures.maps import draw_dates
from stcp_jax.report.figures.sources import Fitted
from stcp_jax.report.figures.time_axis import UNCOUNTED, TimeAxis, credible_entry
from stcp_jax.results.groups import Groups


def group_changes(groups: Groups, *, ax: Axes | None = None) -> Axes:
    """A row for each group, with its changes and their credible sets."""
    results = _finished(groups)
    ax = ax or style.new_axes((style.WIDE[0], style.rows_height(len(results))))
    covered, spans = [], []
    dates: list[tuple[float, int]] = []
    uncounted: list[tuple[float, int]] = []
    for row, result in enumerate(results.values()):
        axis = TimeAxis(result.panel.time_labels)
        covered.append((row, axis.x[0], axis.x[-1]))
        for mark in sources.marks(result):
            (dates if mark.counted else uncounted).append((float(axis.between(mark.index)), row))
            spans += [(row, *span) for span in axis.credible_spans(mark.credible_set)]
    size = float(np.clip(400 / len(results), 1, 5))
    ax.hlines(*np.transpose(covered), color=style.NO_DATA, lw=size / 5, rasterized=True)
    ax.hlines(*np.reshape(spans, (-1, 3)).T, color=style.BLUE, lw=0.7 * size, rasterized=True)
    (dots,) = ax.plot(*np.reshape(dates, (-1, 2)).T, "o", color=style.INK, ms=size, mew=0)
    entries: list[tuple[Artist, str]] = [(dots, "Change")]
    if uncounted:
        (rings,) = ax.plot(*np.transpose(uncounted), "o", color=style.INK, ms=size, mfc="white")
        entries.append((rings, UNCOUNTED))
    common_axis(results)[0].apply(ax)
    style.label_rows(ax, list(results), "groups")
    style.legend(ax, [*entries, *([credible_entry()] if spans else [])])
    return ax


def group_map(groups: Groups, *, ax: Axes | None = None) -> Axes:
    """Every site, coloured by the last time point before its group's first change."""
    results = _finished(groups)
    ax = ax or style.new_axes(style.SQUARE)
    labels = common_axis(results)[1]
    rank = {label: t for t, label in enumerate(labels)}
    panels = [result.panel for result in results.values()]
    firsts = np.array(
        [
            rank[panel.time_labels[marks[0].index - 1]] if marks else np.nan
            for panel, marks in zip(panels, map(sources.marks, results.values()), strict=True)
        ]
    )
    by_site = np.repeat(firsts, [panel.n_sites for panel in panels])
    draw_dates(ax, panels, by_site, labels, "First change after")
    return ax


def group_averages(
    groups: Groups,
    *,
    window: int | None = None,
    highlight: Sequence[str] = (),
    ax: Axes | None = None,
) -> Axes:
    """Each group's mean level over a centred `window`. Those in `highlight` show changes."""
    results = _finished(groups)
    first = next(iter(results.values())).panel
    window = timelines.default_window(first) if window is None else window

    def line(result: Fitted) -> tuple[np.ndarray, np.ndarray]:
        means = sources.mean_ignoring_gaps(sources.observed_levels(result.panel), axis=1)
        averages = timelines.moving_average(result.panel, means, window)[:, 0]
        return TimeAxis(result.panel.time_labels).line(averages)

    ax = ax or style.new_axes(style.WIDE)
    timelines.grey_lines(ax, [line(result) for result in results.values()])
    entries: list[tuple[Artist, str]] = []
    names = [highlight] if isinstance(highlight, str) else highlight
    for name, colour in zip(names, cycle(style.HIGHLIGHTS)):
        sources.position(name, list(results), "finished group")
        result = results[name]
        entries.append((ax.plot(*line(result), color=colour)[0], style.literal(name)))
        for mark in sources.marks(result):
            x = float(TimeAxis(result.panel.time_labels).between(mark.index))
            ax.axvline(x, color=colour, lw=1.2, ls="--")
    if any(sources.marks(results[name]) for name in names):
        entries.append((Line2D([], [], color=style.INK, lw=1.2, ls="--"), "Its change"))
    common_axis(results)[0].apply(ax)
    timelines.label_window(ax, first, window)
    style.legend(ax, entries)
    return ax


def _finished(groups: Groups) -> dict[str, Fitted]:
    if not (isinstance(groups, Groups) and groups.results):
        raise InputError("This figure needs the result of a run by group, with a finished group.")
    return groups.results


def common_axis(results: dict[str, Fitted]) -> tuple[TimeAxis, list[str]]:
    """The time points that any group has, in order."""
    labels = list(dict.fromkeys(t for result in results.values() for t in result.panel.time_labels))
    labels = [labels[t] for t in np.argsort(TimeAxis(labels).x)]
    return TimeAxis(labels), labels
