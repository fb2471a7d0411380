"""The common path taken apart, on one time axis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from stcp_jax.errors import InputError
from stcp_jax.report.figures import sources, style
from stcp_jax.report.figures.time_axis import TimeAxis
from stcp_jax.results.decomposition import Decomposition

HEIGHT = 7.0  # inches
_PARTS = {"changes": "Changes", "season": "Season", "trend": "Trend", "spikes": "Spikes"}


def decomposition(result: Decomposition, *, ax: Axes | None = None) -> Axes:
    """For a `result` of `find`: the mean level, the path's parts and the probability of a change.

    The room of `ax` is divided in six. It keeps the data, and the last five axes of its figure are
    new. The parts are in bin widths, on one scale, with 95% intervals.
    """
    if not isinstance(result, Decomposition):
        raise InputError(f"This figure needs a Decomposition, not a {type(result).__name__}.")
    ax = ax or style.new_axes((style.WIDE[0], HEIGHT))
    *parts, last = rows = style.axes_under(ax, (2.2, 1, 1, 1, 1, 1))
    panel, axis = result.panel, TimeAxis(result.panel.time_labels)
    means = sources.mean_ignoring_gaps(sources.observed_levels(panel), 1)
    (dots,) = ax.plot(axis.x, means, "o", ms=2.5, mew=0, color="#666666")
    (line,) = ax.plot(*axis.line(result.fitted), color=style.HIGHLIGHTS[1], lw=1.3)
    ax.set_ylabel("Mean level")
    style.legend(ax, [(dots, "Data"), (line, "Sum of the parts"), *axis.mark(ax, result)])

    reach = max(1.0, *(1.1 * np.ptp(result.components[name]) for name in _PARTS))
    for row, (name, label) in zip(parts, _PARTS.items(), strict=True):
        x, values = axis.line(result.components[name].T)
        row.fill_between(x, values[:, 1], values[:, 2], color=style.PALE_BLUE, lw=0)
        row.plot(x, values[:, 0], color=style.BLUE, lw=1.2)
        middle = (np.nanmax(values) + np.nanmin(values)) / 2
        row.set(ylim=(middle - reach / 2, middle + reach / 2), ylabel=label)
        row.yaxis.set_major_locator(MaxNLocator(2))
    last.stairs(result.change_probability[1:-1], axis.x, fill=True, color=style.BLUE)
    last.set(ylim=(0, 1.03), yticks=[0, 1], ylabel="Probability\nof a change")
    last.yaxis.set_major_formatter(PercentFormatter(1))
    axis.apply(last)
    for row in (ax, *parts):
        row.xaxis.set_visible(False)
    for row in (ax, *rows):
        row.tick_params(axis="y", labelsize="small")
    return ax
