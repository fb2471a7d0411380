"""Values by site, on polygons where the panel has them and on points otherwise."""

from collections.abc import Sequence
from itertools import compress, pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from stcp_jax.data.outlines import unbroken
from stcp_jax.data.panel import SITE_EFFECT, Outline, Panel
from stcp_jax.errors import InputError
from stcp_jax.report.figures import sources, style
from stcp_jax.report.figures.sources import Fitted, Source

MANY_SITES = 300
_BORDER = "#777777"
_STRIPES: dict[str, Any] = {"ec": "#333333", "hatch": "/////"}


def level_map(source: Source, time: int | str, *, ax: Axes | None = None) -> Axes:
    """The levels at one `time` point, given by its label or counted from 1."""
    panel = sources.panel_of(source)
    if isinstance(time, str):
        t = sources.position(time, panel.time_labels, "time point")
    else:
        t = sources.counted(time, panel.n_times, "time point")
    ax = ax or style.new_axes(style.SQUARE)
    colours, norm = style.level_colours(panel)
    levels = np.ma.masked_equal(panel.levels[t], 0)
    draw_sites(ax, [panel], colours(norm(levels)))
    style.level_key(ax, panel, style.no_data_entry(panel.levels[t]))
    ax.set_xlabel(style.literal(panel.time_labels[t]))
    return ax


def coefficient_map(result: Fitted, name: str, segment: int = 1, *, ax: Axes | None = None) -> Axes:
    """The posterior mean of the varying slope `name` in a `segment`, counted from 1.

    It is hatched where its 95% interval excludes 0. All segments share one colour scale. Site
    effects are named "(site)", and shown against their mean, which the intercept absorbs.
    """
    fit = sources.fit_of(result)
    h = sources.position(name, fit.panel.varying.names, "varying covariate")
    k = sources.counted(segment, len(fit.segments), "segment")
    if not fit.present["gamma"][k, h].any():
        raise InputError(f"{name!r} is constant in segment {segment}, so it has no slope there.")
    draws = fit.draws["gamma"][..., h, :]
    if name == SITE_EFFECT:
        draws = draws - draws.mean(axis=-1, keepdims=True)
    means = draws.mean(axis=(0, 1))
    lower, upper = np.quantile(draws[:, :, k], [0.025, 0.975], axis=(0, 1))
    reach = np.abs(means).max()
    # Without its darkest ends, on which hatching would not show.
    colours = ListedColormap(mpl.colormaps["RdBu_r"](np.linspace(0.15, 0.85, 101)))
    scale = ScalarMappable(Normalize(-reach, reach), colours)
    ax = ax or style.new_axes(style.SQUARE)
    clear = (lower > 0) | (upper < 0)
    draw_sites(ax, [fit.panel], scale.to_rgba(means[k]), hatched=clear)
    label = "Site effect" if name == SITE_EFFECT else f"Effect of 1 sd of {style.literal(name, 20)}"
    ax.figure.colorbar(scale, ax=ax, label=label, fraction=0.04, pad=0.02)
    sample = Patch(fc="white", lw=0.5, **_STRIPES)
    style.legend(ax, [(sample, f"Clearly not 0 ({clear.sum():,} of {len(clear):,} sites)")])
    return ax


def draw_dates(
    ax: Axes,
    panels: Sequence[Panel],
    dates: np.ndarray,
    labels: Sequence[str],
    title: str,
    pale: Sequence[bool] = (),
) -> None:
    """Colour each site by its date, which is a position in `labels` or NaN."""
    found = np.unique(dates[np.isfinite(dates)]).astype(int)
    entries = [(Patch(color=style.NO_DATA), "No change found")] * bool(np.isnan(dates).any())
    if len(found) <= len(style.HIGHLIGHTS):
        colours = np.tile(to_rgba(style.NO_DATA), (len(dates), 1))
        for t, colour in zip(found, style.HIGHLIGHTS, strict=False):
            colours[dates == t] = to_rgba(colour)
            entries.append((Patch(color=colour), f"After {style.literal(labels[t])}"))
    else:
        shades = mpl.colormaps["viridis"].with_extremes(bad=style.NO_DATA)
        scale = ScalarMappable(Normalize(found[0] - 0.5, found[-1] + 0.5), shades)
        colours, ticks = scale.to_rgba(dates), np.linspace(found[0], found[-1], 6).astype(int)
        bar = ax.figure.colorbar(scale, ax=ax, label=title, fraction=0.04, pad=0.02)
        names = [style.literal(labels[t]) for t in ticks]
        bar.set_ticks(ticks.tolist(), labels=names, fontsize="small")
    colours[np.flatnonzero(pale), 3] = 0.45
    draw_sites(ax, panels, colours)
    style.legend(ax, entries)


def draw_sites(
    ax: Axes, panels: Sequence[Panel], colours: np.ndarray, hatched: np.ndarray | None = None
) -> None:
    """Fill the sites of `panels`, one after another, with RGBA `colours`."""
    projected = panels[0].projected
    points = np.vstack([panel.coordinates for panel in panels])[:, :: 1 if projected else -1]
    # Longitudes are kept within 180° of the sites' middle, so that no map tears at the date line.
    middle = np.angle(np.exp(1j * np.radians(points[:, 0])).sum(), deg=True)
    around = np.sort(points[:, 0] % 360)
    if np.diff(around, append=around[0] + 360).max() < 90:  # a map of the world
        middle = 0.0

    def place(xy: np.ndarray) -> np.ndarray:
        return xy if projected else xy - np.round((xy[:, :1] - middle) / 360) * np.array([360, 0])

    outlines = [outline for p in panels for outline in p.boundaries or [[]] * p.n_sites]
    filled = np.array([any(len(polygon[0]) > 2 for polygon in outline) for outline in outlines])
    hatched = np.zeros(len(points), bool) if hatched is None else hatched
    width = 0.05 if len(points) > MANY_SITES else 0.3
    if filled.any():
        anchors = None if projected else place(points[filled])[:, 0]
        paths = _paths(list(compress(outlines, filled)), anchors)
        areas = PathCollection(paths, fc=colours[filled], ec=_BORDER, lw=width, rasterized=True)
        ax.add_collection(areas, autolim=False)
        ax.update_datalim(np.vstack([path.vertices for path in paths]))
        # As one path, since hatching each polygon apart is slow.
        if stripes := list(compress(paths, hatched[filled])):
            whole = Path.make_compound_path(*stripes)
            ax.add_artist(PathPatch(whole, fill=False, lw=width, rasterized=True, **_STRIPES))
    size = np.clip(3000 / len(points), 3, 130) / (4 if filled.any() else 1)
    for dots, look in ((~filled & ~hatched, {"ec": _BORDER}), (~filled & hatched, _STRIPES)):
        if dots.any():
            x, y = place(points[dots]).T
            ax.scatter(x, y, size, colours[dots], lw=width, rasterized=True, zorder=2, **look)

    latitude = 0 if projected else np.clip(points[:, 1].mean(), -80, 80)
    ax.margins(0.02 if filled.any() else 0.07)
    ax.set_aspect(1 / np.cos(np.radians(latitude)), adjustable="datalim")
    ax.tick_params(labelsize="x-small", colors="#666666")
    ax.spines[:].set_color(style.GREY)
    for axis, sides, name in ((ax.xaxis, "WE", "x"), (ax.yaxis, "SN", "y")):
        axis.set_major_locator(MaxNLocator(3 if projected else 5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(_coordinate_format(name if projected else sides))


def _paths(outlines: Sequence[Outline], longitudes: np.ndarray | None) -> list[Path]:
    """One path a site. Only holes run clockwise, which is how a fill tells them apart."""
    rings: list[tuple[bool, np.ndarray]] = []
    for site, outline in enumerate(outlines):
        for polygon in outline:
            parts = [np.array(ring, dtype=float) for ring in polygon]
            parts = parts if longitudes is None else unbroken(parts, longitudes[site])
            rings += [(i > 0, ring) for i, ring in enumerate(parts)]
    vertices = np.vstack([ring for _, ring in rings])
    starts = np.cumsum([0, *(len(ring) for _, ring in rings)])
    for (is_hole, _), start, end in zip(rings, starts, starts[1:], strict=False):
        x, y = (vertices[start:end] - vertices[start]).T
        if (x[:-1] @ y[1:] < x[1:] @ y[:-1]) != is_hole:
            vertices[start:end] = vertices[start:end][::-1]
    codes = np.full(len(vertices), Path.LINETO)
    codes[starts[:-1]] = Path.MOVETO
    ends = starts[np.cumsum([0, *(sum(map(len, outline)) for outline in outlines)])]
    return [Path(vertices[a:b], codes[a:b]) for a, b in pairwise(ends)]


def _coordinate_format(kind: str) -> FuncFormatter:
    def label(value: float, _: int) -> str:
        if len(kind) == 1:
            return f"{kind} = {value:.8g}"
        degrees = (value + 180) % 360 - 180
        return f"{abs(degrees):g}°{kind[int(degrees >= 0)]}"

    return FuncFormatter(label)
