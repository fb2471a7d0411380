"""The effect at a known date. Each figure is of the level whose share moved most."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from stcp_jax.report.figures import style
from stcp_jax.report.figures.sources import mean_ignoring_gaps
from stcp_jax.report.figures.time_axis import TimeAxis
from stcp_jax.report.prose.known_date import share_name, telling_level
from stcp_jax.results.effect import EffectEstimate, Stretch

_POINTS = "Percentage points"


def _bands(result: EffectEstimate, stretches: Sequence[Stretch]) -> np.ndarray:
    """(3, stretch): the difference, and the ends of its interval."""
    effects = (stretch.effects[telling_level(result)] for stretch in stretches)
    return np.array([(e.difference, e.lower, e.upper) for e in effects]).T


def _on_time_axis(result: EffectEstimate, ax: Axes) -> TimeAxis:
    axis, treatment = TimeAxis(result.panel.time_labels), result.treatment
    for start in np.unique(result.starts[treatment.treated]):
        ax.axvline(
            float(axis.between(start)), color=style.INK, lw=0.4 if treatment.is_staggered else 1.2
        )
    axis.apply(ax)
    return axis


def counterfactual(result: EffectEstimate, *, ax: Axes) -> Axes:
    """The treated sites' share, beside that share less the effect, and the controls'."""
    panel, treatment = result.panel, result.treatment
    seen, level = panel.levels > 0, result.effects[telling_level(result)].at_or_above
    high, axis = np.where(seen, panel.levels >= level, np.nan), _on_time_axis(result, ax)
    happened = mean_ignoring_gaps(high[:, treatment.treated], 1)
    times = [stretch.last - 1 for stretch in result.by_time]
    concerned = treatment.after & (treatment.lags < (result.settings.get("within") or np.inf))
    reached = (seen & concerned)[times].sum(axis=1) / seen[times][:, treatment.treated].sum(axis=1)
    without = np.clip(happened[times] - reached * _bands(result, result.by_time), 0, 1)
    band = ax.fill_between(axis.x[times], *without[1:], color=style.PALE_BLUE, lw=0)
    (line,) = ax.plot(*axis.line(happened), color=style.INK, lw=1.6, zorder=3)
    (dashes,) = ax.plot(axis.x[times], without[0], color=style.BLUE, ls="--", marker=".", ms=2)
    entries = [(line, "What happened"), (dashes, "Without the effect"), (band, "95% interval")]
    if treatment.has_controls:
        controls = mean_ignoring_gaps(high[:, ~treatment.treated], 1)
        (theirs,) = ax.plot(*axis.line(controls), color=style.HIGHLIGHTS[1], lw=1)
        entries.append((theirs, "Controls"))
    ax.set(ylim=(-0.02, 1.02), ylabel=f"Reports at {style.literal(share_name(result))}")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, entries)
    return ax


def running_difference(result: EffectEstimate, *, ax: Axes) -> Axes:
    """How many more reports there have been so far."""
    axis, treatment = _on_time_axis(result, ax), result.treatment
    concerned = treatment.after & (treatment.lags < (result.settings.get("within") or np.inf))
    times = [stretch.last - 1 for stretch in result.running]
    counts = (concerned & (result.panel.levels > 0)).sum(axis=1).cumsum()[times]
    extra = np.pad(counts * _bands(result, result.running), ((0, 0), (1, 0)))
    x = axis.x[[times[0] - 1, *times]]
    ax.axhline(0, color=style.GREY, lw=1)
    ax.fill_between(x, *extra[1:], color=style.PALE_BLUE, lw=0)
    ax.plot(x, extra[0], color=style.BLUE)
    ax.set_ylabel("Extra reports so far")
    return ax


def _intervals(ax: Axes, x: np.ndarray, bands: np.ndarray, are_real: np.ndarray) -> None:
    colours = np.where(are_real, style.BLUE, "#777777").tolist()
    ax.axhline(0, color=style.GREY, lw=1)
    ax.vlines(x, 100 * bands[1], 100 * bands[2], colors=colours, lw=2)
    ax.scatter(x, 100 * bands[0], c=colours, s=22, zorder=3)
    ax.set_ylabel(_POINTS)


def event_study(result: EffectEstimate, *, ax: Axes) -> Axes:
    middles = np.array([(stretch.first + stretch.last) / 2 for stretch in result.event_study])
    ax.axvline(-0.5, color=style.INK, lw=1.2)
    _intervals(ax, middles, _bands(result, result.event_study), middles >= 0)
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    ax.set_xlabel("Time points since the date")
    return ax


def placebos(result: EffectEstimate, *, ax: Axes) -> Axes:
    stretches = [*result.placebos, result.running[-1]]
    places = np.arange(len(stretches))
    _intervals(ax, places, _bands(result, stretches), places == places[-1])
    labels = [style.literal(result.panel.time_labels[s.first - 1]) for s in stretches]
    labels[-1] += "\n(real)"
    ax.set_xticks(places, labels, fontsize="small")
    ax.set_xlim(-0.5, len(places) - 0.5)
    return ax
