"""Where the changes happened."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from stcp_jax.data.neighbours import compact_cells, most_central, nearest, positions, sites_in
from stcp_jax.data.panel import Panel
from stcp_jax.errors import InputError
from stcp_jax.report.figures import sources, style
from stcp_jax.report.figures.groups import common_axis
from stcp_jax.report.figures.maps import MANY_SITES, draw_dates, draw_sites
from stcp_jax.report.figures.time_axis import TimeAxis
from stcp_jax.results.decomposition import Decomposition
from stcp_jax.results.detection import Detection, Finding
from stcp_jax.results.groups import Groups
from stcp_jax.search.grades import grade_of

_MOST_ROWS, _MOST_LABELS = 80, 28


def _require_search(detection: object) -> None:
    if not isinstance(detection, Detection):
        raise InputError(f"This figure needs a Detection, not a {type(detection).__name__}.")


def shift_map(
    detection: Detection | Decomposition, finding: int = 1, *, ax: Axes | None = None
) -> Axes:
    """The sites that moved at a finding, counted from 1, coloured by how far.

    A regional finding in a large panel is drawn with its surroundings alone.
    """
    if not isinstance(detection, Decomposition):
        _require_search(detection)
    found = detection.findings[sources.counted(finding, len(detection.findings), "finding")]
    panel, shifts = detection.panel, found.shifts
    reach = np.abs(shifts.size[shifts.has_moved]).max(initial=1.0)
    scale = ScalarMappable(Normalize(-reach, reach), mpl.colormaps["RdBu_r"])
    colours = np.tile(to_rgba(style.NO_DATA), (panel.n_sites, 1))
    colours[shifts.positions] = to_rgba("white")
    colours[shifts.moved] = scale.to_rgba(shifts.size[shifts.has_moved])
    ax = ax or style.new_axes(style.SQUARE)
    shown = np.arange(panel.n_sites)
    if found.region and panel.n_sites > MANY_SITES:
        shown = _surroundings(panel, np.union1d(sites_in(panel, found.region), shifts.moved))
    draw_sites(ax, [panel.select(shown)], colours[shown])
    ax.figure.colorbar(scale, ax=ax, label="Shift, in levels", fraction=0.04, pad=0.02)
    entries = [
        (Patch(fc="white", ec=style.GREY), "No clear move", not shifts.has_moved.all()),
        (Patch(color=style.NO_DATA), "Not compared", len(shifts.positions) < panel.n_sites),
    ]
    style.legend(ax, [(patch, label) for patch, label, used in entries if used])
    return ax


def _surroundings(panel: Panel, sites: np.ndarray) -> np.ndarray:
    """Enough of the map around these sites to recognise the place."""
    points, count = positions(panel), min(max(2 * len(sites), MANY_SITES), panel.n_sites)
    return np.union1d(sites, nearest(points, points[[most_central(points, sites)]], count))


def _dates_by_site(panel: Panel, findings: Sequence[Finding]) -> list[tuple[str | None, bool]]:
    """For each site, the date of its largest move, or else of the strongest change in its region.

    The second entry says that it is only the region's.
    """
    dates: list[str | None] = [None] * panel.n_sites
    furthest = np.zeros(panel.n_sites)
    for finding in sorted(findings, key=lambda finding: finding.log_bf):
        sizes = np.full(panel.n_sites, -1.0)
        sizes[sites_in(panel, finding.region)] = 0
        sizes[finding.shifts.moved] = np.abs(finding.shifts.size[finding.shifts.has_moved])
        for site in np.flatnonzero(sizes >= furthest):
            dates[site], furthest[site] = finding.last_before, sizes[site]
    return [
        (date, date is not None and not size) for date, size in zip(dates, furthest, strict=True)
    ]


def change_map(result: Detection | Groups, *, ax: Axes | None = None) -> Axes:
    """Each site that moved, coloured by the date of the finding at which it moved furthest.

    Other sites of a finding's region are pale. Where there are regional findings, only those are
    drawn. Of groups' findings, only those are that stand after allowing for the number of groups.
    """
    if isinstance(result, Groups) and result.findings:
        labels = common_axis(result.results)[1]
        parts = [
            (result.results[name].panel, [f for f in own if grade_of(result.adjusted_log_bf(f))])
            for name, own in result.findings.items()
        ]
    else:
        _require_search(result)
        assert isinstance(result, Detection)
        regional = [finding for finding in result.findings if finding.region is not None]
        labels = list(result.panel.time_labels)
        parts = [(result.panel, regional or list(result.findings))]
    rank = {label: t for t, label in enumerate(labels)}
    dates, pale = zip(*(site for part in parts for site in _dates_by_site(*part)), strict=True)
    ranks = np.array([rank.get(date, np.nan) for date in dates])
    ax = ax or style.new_axes(style.SQUARE)
    draw_dates(ax, [panel for panel, _ in parts], ranks, labels, "Change after", pale)
    return ax


def region_changes(detection: Detection, *, ax: Axes | None = None) -> Axes:
    """A row for each patch of the map, with its mean level over time and the changes that moved it.

    The patches hold equal numbers of sites, and each is named after a site at its middle.
    """
    _require_search(detection)
    panel, axis = detection.panel, TimeAxis(detection.panel.time_labels)
    points, observed = positions(panel), sources.observed_levels(panel)
    cells = compact_cells(points, _MOST_ROWS)
    ax = ax or style.new_axes((style.WIDE[0], 6.0))
    means = np.column_stack([sources.mean_ignoring_gaps(observed[:, cell], 1) for cell in cells])
    edges, values = axis.cells(means)
    shades = mpl.colormaps["Greys"](np.linspace(0.0, 0.5, 64))
    mesh = ax.pcolormesh(
        edges,
        np.arange(len(cells) + 1) - 0.5,
        values.T,
        cmap=ListedColormap(shades).with_extremes(bad=style.PALE_BLUE),
        norm=Normalize(1, panel.n_levels),
        rasterized=True,
    )
    ticks = MaxNLocator(integer=True)
    ax.figure.colorbar(mesh, ax=ax, label="Mean level", ticks=ticks, fraction=0.03, pad=0.02)
    style.legend(ax, _mark_moves(ax, axis, detection, cells))
    axis.apply(ax)
    named = range(0, len(cells), -(-len(cells) // _MOST_LABELS))
    names = [_row_name(panel, most_central(points, cells[row])) for row in named]
    ax.set_yticks(named, names, fontsize="x-small")
    ax.set_ylim(len(cells) - 0.5, -0.5)
    return ax


def _row_name(panel: Panel, site: int) -> str:
    name, (lat, lon) = style.literal(panel.sites[site], 16), panel.coordinates[site]
    if panel.projected or panel.n_sites <= _MOST_ROWS:
        return name
    return f"{name}, {abs(lat):.0f}°{'SN'[int(lat >= 0)]} {abs(lon):.0f}°{'WE'[int(lon >= 0)]}"


def _mark_moves(
    ax: Axes, axis: TimeAxis, detection: Detection, cells: Sequence[np.ndarray]
) -> list[tuple[Line2D, str]]:
    """A triangle for each finding and row, as large as the share that moved. Returns the legend."""
    row_of = np.zeros(detection.panel.n_sites, int)
    for row, cell in enumerate(cells):
        row_of[cell] = row
    ring: dict[str, Any] = {"marker": "o", "ls": "", "ms": 3.5, "mfc": "white", "mec": style.INK}
    for finding in detection.findings:
        region = row_of[sites_in(detection.panel, finding.region)]
        rows = np.setdiff1d(region, row_of[finding.shifts.moved])
        ax.plot(np.full(len(rows), axis.between(finding.index)), rows, mew=0.7, **ring)
    entries = []
    for sign, marker, colour, verb in ((1, "^", "#d55e00", "rose"), (-1, "v", style.BLUE, "fell")):
        for finding in detection.findings:
            shifts = finding.shifts
            moved = shifts.positions[shifts.has_moved & (sign * shifts.size > 0)]
            rows, counts = np.unique(row_of[moved], return_counts=True)
            areas = 4 + 40 * counts / [len(cells[row]) for row in rows]
            x = np.full(len(rows), axis.between(finding.index))
            ax.scatter(x, rows, areas, colour, marker=marker, lw=0, rasterized=True)
        entries.append((Line2D([], [], ls="", marker=marker, color=colour), f"Sites {verb}"))
    return [*entries, (Line2D([], [], **ring), "In the region, with no clear move")]
