"""Whether the chains agree, and whether the model matches the data."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from stcp_jax.errors import InputError
from stcp_jax.model.parameters import DIMENSIONS, Scalar, axis_labels, scalars
from stcp_jax.report.figures import sources, style
from stcp_jax.report.figures.sources import Fitted
from stcp_jax.report.figures.time_axis import TimeAxis
from stcp_jax.report.figures.timelines import label_levels


def trace(result: Fitted, name: str, segment: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Each chain's draws of the parameter with this `name` and `segment` in `fit.summary()`."""
    fit = sources.fit_of(result)
    variable = name.partition("[")[0]
    sources.position(variable, list(DIMENSIONS), "parameter")
    present = fit.present[variable]
    found = list(scalars(variable, present, axis_labels(fit.panel, len(fit.segments))))
    if Scalar(name, segment) not in found:
        raise InputError(f"The fit's summary has no parameter {name!r} with segment {segment}.")
    draws = fit.draws[variable][:, :, present][..., found.index(Scalar(name, segment))]
    ax = ax or style.new_axes((style.WIDE[0], 2.2))
    lines = [
        ax.plot(chain, color=colour, lw=0.6, rasterized=True)[0]
        for chain, colour in zip(draws, cycle(style.HIGHLIGHTS))
    ]
    ax.set(xlabel="Draw", ylabel=style.literal(name))
    style.legend(ax, [(line, f"Chain {i}") for i, line in enumerate(lines, start=1)])
    return ax


def check(result: Fitted, by: str = "time", *, ax: Axes | None = None) -> Axes:
    """The mean level `by` "time" or "site", against the middle 95% of panels made by the model."""
    checks = sources.fit_of(result).checks
    sources.position(by, ["time", "site"], "check by")
    if checks is None or not checks.replicates:
        raise InputError("This fit has no predictive checks to draw.")
    table = checks.mean_levels(by)
    ax = ax or style.new_axes(style.WIDE)
    if by == "time":
        axis = TimeAxis(checks.panel.time_labels)
        x, values = axis.line(table.to_numpy())
        band = ax.fill_between(x, values[:, 1], values[:, 2], color=style.PALE_BLUE, lw=0)
        (seen,) = ax.plot(x, values[:, 0], color=style.INK, lw=1.2)
        axis.apply(ax)
    else:
        observed, lower, upper = table.sort_values("observed").to_numpy().T
        x = np.arange(len(table))
        band = ax.fill_between(x, lower, upper, step="mid", color=style.PALE_BLUE, lw=0)
        (seen,) = ax.plot(x, observed, "o", color=style.INK, ms=3)
        ax.set(xticks=[], xlabel=f"{len(x)} sites, from lowest to highest")
    label_levels(ax, checks.panel, "Mean level")
    style.legend(ax, [(seen, "Observed"), (band, "Expected (95%)")])
    return ax
