"""A watch's statistic against its threshold."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from stcp_jax.report.figures import style, timelines
from stcp_jax.report.figures.time_axis import TimeAxis
from stcp_jax.results.watch import Watch

_HEADROOM = 3  # powers of ten above the threshold; anything higher is drawn there


def statistic(watch: Watch, *, ax: Axes) -> Axes:
    """On a log scale, with each crossing of the threshold and the date of each alarm's change."""
    axis, orange = TimeAxis(watch.panel.time_labels), style.HIGHLIGHTS[1]
    threshold = math.log10(watch.patience)
    top = math.ceil(threshold) + _HEADROOM
    powers = np.full(len(axis.x), np.nan)
    powers[: len(watch.log_statistic)] = np.minimum(watch.log_statistic / math.log(10), top)
    bottom = math.floor(np.nanmin([*powers, -0.1]))

    ends = axis.x[0] - axis.step / 2, axis.x[watch.history - 1] + axis.step / 2
    history = ax.axvspan(*ends, color=style.NO_DATA, lw=0)
    entries: list[tuple[Artist, str]] = [
        (ax.plot(*axis.line(powers), color=style.BLUE, marker=".", ms=4)[0], "Statistic"),
        (ax.axhline(threshold, color=orange, ls="--", lw=1.2), "Threshold"),
        (history, "History"),
    ]
    silent = [c for c in watch.crossings if c.silence not in (None, "history")]
    for label, crossings, face in (
        ("Alarm", watch.alarms, orange),
        ("Restart, no alarm", silent, "white"),
    ):
        if rows := [crossing.raised_at - 1 for crossing in crossings]:
            (dots,) = ax.plot(axis.x[rows], powers[rows], "o", mec=orange, mfc=face, clip_on=False)
            entries.append((dots, label))
    for crossing in watch.crossings:
        ax.axvline(float(axis.between(crossing.index)), color=style.INK, lw=0.8, zorder=1)
    if watch.crossings:
        entries.append((Line2D([], [], color=style.INK, lw=0.8), "Change"))

    ticks = range(top, bottom - 1, -1 - (top - bottom) // 10)
    labels = [f"{10.0**power:,.12g}" if abs(power) <= 6 else f"1e{power}" for power in ticks]
    ax.set_yticks(ticks, [f"≥ {labels[0]}", *labels[1:]], fontsize="small")
    ax.set_ylim(bottom, top + 0.3)
    axis.apply(ax)
    style.legend(ax, entries)
    return ax


def shares(watch: Watch, *, ax: Axes) -> Axes:
    """The share of sites at each level, with each change."""
    timelines.shares(watch.panel, ax=ax)
    axis = TimeAxis(watch.panel.time_labels)
    for crossing in watch.crossings:
        ax.axvline(float(axis.between(crossing.index)), color=style.INK, lw=1.2)
    return ax
