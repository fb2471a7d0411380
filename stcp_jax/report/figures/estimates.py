"""What the search and the fit found."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from stcp_jax.errors import InputError
from stcp_jax.model.covariance import exponential
from stcp_jax.model.parameters import SHARED
from stcp_jax.report import differences as quantities
from stcp_jax.report.figures import sources, style
from stcp_jax.report.figures.sources import Fitted
from stcp_jax.report.figures.time_axis import TimeAxis
from stcp_jax.report.prose.phrases import time_unit
from stcp_jax.results.detection import Detection
from stcp_jax.results.fit import Fit

_MOST_DRAWS = 300


def evidence(detection: Detection, test: int = 0, *, ax: Axes | None = None) -> Axes:
    """The log Bayes factor of a change at each date of `detection.tests[test]`, against none.

    The published method has no such curve: for it, this is the posterior of the date.
    """
    tests = detection.tests if isinstance(detection, Detection) else ()
    scored = [i for i, span in enumerate(tests) if span.evidence is not None]
    if test not in scored:
        raise InputError(f"Test {test!r} has no evidence to draw. Those that do: {scored}.")
    span = tests[test]
    assert span.evidence is not None and span.index is not None
    ax = ax or style.new_axes((style.WIDE[0], 2.2))
    axis = TimeAxis(detection.panel.time_labels[span.start - 1 : span.end])
    x = axis.between(np.arange(1, len(axis.x)))
    if (log_bf := span.evidence.log_bf_at_date) is None:
        curve = span.evidence.posterior[1:-1]
        ax.set_ylabel("Probability")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        curve = log_bf[1:-1]
        ax.axhline(0, color=style.GREY, lw=1)
        ax.set_ylabel("Evidence for a change\n(log Bayes factor)", fontsize="small")
    ax.plot(x, curve, color=style.BLUE)
    best = span.index - span.start
    (dot,) = ax.plot(x[best], curve[best], "o", color=style.INK, ms=5)
    label = detection.panel.time_labels[span.index - 1]
    style.legend(ax, [(dot, f"Likeliest: after {style.literal(label)}")])
    axis.apply(ax)
    return ax


def differences(result: Fitted, change: int = 1, *, ax: Axes | None = None) -> Axes:
    """After less before at the `change`, from 1, for the coefficients and the fields' sd."""
    fit = sources.fit_of(result)
    table = quantities.differences(fit, sources.counted(change, len(fit.changepoints), "change"))
    in_other_units = [quantities.RANGE_IN_SPACE, quantities.RANGE_IN_TIME]
    table = table.drop(in_other_units, errors="ignore").dropna()
    ax = ax or style.new_axes((style.SQUARE[0], 1.1 + 0.32 * len(table)))
    rows, colours = np.arange(len(table)), np.where(table["clear"], style.BLUE, "#777777").tolist()
    ax.axvline(0, color=style.GREY, lw=1)
    ax.hlines(rows, table["lower"], table["upper"], colors=colours, lw=2)
    fills = np.where(table["clear"], style.BLUE, "white").tolist()
    ax.scatter(table["difference"], rows, c=fills, edgecolors=colours, zorder=3)
    ax.set_yticks(rows, [style.literal(name) for name in table.index], fontsize="small")
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel="After less before (sd of noise)")
    style.legend(ax, [(Line2D([], [], color=style.BLUE, marker="o"), "Clearly not 0")])
    return ax


def _extent(fit: Fit, axis: str) -> float:
    """A distance or lag by which most correlation has gone, the same for every segment."""
    draws = (quantities.field_draws(fit, k, axis) for k in range(len(fit.segments)))
    return 5 * max(float(np.median(quantities.half_range(*fields))) for fields in draws)


def correlation(result: Fitted, segment: int = 1, *, ax: Axes | None = None) -> Axes:
    """The posterior mean correlation of two latent values in a `segment`, by distance and lag.

    The noise counts in the variance, so the correlation stays below 1 even at the origin.
    """
    fit = sources.fit_of(result)
    k, panel = sources.counted(segment, len(fit.segments), "segment"), fit.panel
    ax = ax or style.new_axes(style.SQUARE)
    variances, time_decays = quantities.field_draws(fit, k, "t")
    some = slice(None, None, 1 + variances.shape[1] // _MOST_DRAWS)
    weights = (variances / (1 + variances.sum(axis=0)))[:, some]
    lags = np.linspace(0, np.clip(_extent(fit, "t"), 2, max(np.ptp(panel.times) / 3, 2)), 40)
    in_time = weights[..., None] * exponential(lags, time_decays[:, some, None]) / weights.shape[1]
    lag_label = f"Time apart ({time_unit(panel)})"
    if not (fit.present[SHARED.space_decay] and panel.has_places):
        ax.plot(lags, in_time.sum(axis=(0, 1)), color=style.BLUE)
        ax.set(xlabel=lag_label, ylabel="Correlation", ylim=(0, 1))
        return ax
    apart = panel.select(np.arange(0, panel.n_sites, 1 + panel.n_sites // 500)).distances()
    distances = np.linspace(
        0, np.clip(_extent(fit, "s"), *np.quantile(apart[apart > 0], [0.1, 0.9])), 60
    )
    in_space = exponential(distances, quantities.field_draws(fit, k, "s")[1][:, some, None])
    surface = np.tensordot(in_time, in_space, axes=([0, 1], [0, 1]))
    steps = np.linspace(0, 1, 11)
    filled = ax.contourf(distances, lags, surface, levels=steps, cmap="GnBu")
    crossed = steps[(steps > surface.min()) & (steps < surface.max())]
    if len(crossed):
        lines = ax.contour(distances, lags, surface, crossed, colors=style.INK, linewidths=0.5)
        ax.clabel(lines, fmt="%.1f", fontsize="x-small")
    ax.figure.colorbar(filled, ax=ax, label="Correlation", fraction=0.04, pad=0.02)
    ax.set(xlabel=f"Distance ({'unit of x and y' if panel.projected else 'km'})", ylabel=lag_label)
    return ax
