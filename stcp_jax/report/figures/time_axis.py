"""A panel's time points on a Matplotlib axis, in real dates where it has them."""

from collections.abc import Sequence

import numpy as np
from matplotlib import dates, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from stcp_jax.report.figures.sources import Source, marks
from stcp_jax.report.figures.style import BLUE, INK
from stcp_jax.text import runs

UNCOUNTED = "Change, not counted"
_HOLE_STEPS = 4  # a longer gap between time points is left blank


class TimeAxis:
    """Positions `x` of time labels: Matplotlib's date numbers, or plain numbers."""

    def __init__(self, labels: Sequence[str]) -> None:
        self.is_date = False
        try:
            self.x = np.array(labels, dtype=float)
        except ValueError:
            try:
                self.x = dates.date2num(np.array(labels, dtype="datetime64[us]"))
                self.is_date = True
            except ValueError:
                self.x = np.arange(1.0, len(labels) + 1)
        gaps = np.diff(self.x)
        self.step = float(np.median(gaps)) if len(gaps) else 1.0
        # The positions that follow a hole.
        self._resumes = 1 + np.flatnonzero(gaps > _HOLE_STEPS * self.step)

    def between(self, index: int | np.ndarray) -> np.ndarray:
        """Where a changepoint lies: midway between the time points on either side."""
        return (self.x[np.subtract(index, 1)] + self.x[index]) / 2

    def stretches(self, values: np.ndarray) -> list[np.ndarray]:
        """(time, ...) values, split at each hole."""
        return np.split(values, self._resumes)

    def line(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and (time, ...) values, with a NaN that breaks the line at each hole."""
        x = np.insert(self.x, self._resumes, self.between(self._resumes))
        return x, np.insert(values.astype(float), self._resumes, np.nan, axis=0)

    def cells(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The edges of a cell for each time point and hole, and the values in them."""
        half = self.step / 2
        edges = np.r_[self.x[0] - half, (self.x[1:] + self.x[:-1]) / 2, self.x[-1] + half]
        edges[self._resumes] = self.x[self._resumes] - half
        edges = np.insert(edges, self._resumes, self.x[self._resumes - 1] + half)
        return edges, self.line(values)[1]

    def apply(self, ax: Axes) -> None:
        """Give `ax` this axis' limits, ticks and label."""
        count = max(3, int(ax.bbox.width / ax.figure.dpi * 1.3))
        longest = np.diff(self.x)[self._resumes - 1].max(initial=0)
        if longest > 0.25 * np.ptp(self.x):
            self._shorten_holes(ax, count)
        elif self.is_date:
            locator = dates.AutoDateLocator(minticks=3, maxticks=count + 2)
            ax.xaxis.set_major_locator(locator)
            formats = ["%Y", "%b\n%Y", "%d %b\n%Y", "%d %b\n%H:%M", "%H:%M", "%S.%f"]
            ax.xaxis.set_major_formatter(
                dates.ConciseDateFormatter(
                    locator, formats=formats, zero_formats=formats, show_offset=False
                )
            )
        else:
            ax.xaxis.set_major_locator(MaxNLocator(count, integer=True))
            ax.ticklabel_format(axis="x", useOffset=False, style="plain")
            ax.set_xlabel("Time")
        ax.set_xlim(self.x[0] - self.step / 2, self.x[-1] + self.step / 2)
        ax.tick_params(axis="x", labelsize="small")

    def _shorten_holes(self, ax: Axes, count: int) -> None:
        """Squeeze each hole to a few steps. Data keep their true positions."""
        true = np.r_[self.x[0] - 1e6 * self.step, self.x, self.x[-1] + 1e6 * self.step]
        gaps = np.diff(true)
        gaps[self._resumes] = _HOLE_STEPS * self.step
        shown = np.r_[0, np.cumsum(gaps)]
        ax.set_xscale(
            "function",
            functions=(lambda x: np.interp(x, true, shown), lambda x: np.interp(x, shown, true)),
        )
        ticks = self.x[np.linspace(0, len(self.x) - 1, count).astype(int)]
        labels = [f"{dates.num2date(x):%d %b%n%Y}" if self.is_date else f"{x:g}" for x in ticks]
        ax.set_xticks(ticks, labels)
        ax.set_xlabel("Long gaps in the data are shortened", fontsize="small")

    def credible_spans(self, credible_set: Sequence[int]) -> list[tuple[float, float]]:
        """The ends of each run of a credible set."""
        return [(self.x[first - 1], self.x[last]) for first, last in runs(credible_set)]

    def mark(self, ax: Axes, source: Source) -> list[tuple[Artist, str]]:
        """Draw changes as lines and credible sets as bars on top. Returns legend entries."""
        halo = [patheffects.withStroke(linewidth=3.2, foreground="white")]
        changes = marks(source)
        spans = [span for change in changes for span in self.credible_spans(change.credible_set)]
        entries: list[tuple[Artist, str]] = []
        for label, dashes, indices in (
            ("Change", "-", [change.index for change in changes if change.counted]),
            (UNCOUNTED, "--", [change.index for change in changes if not change.counted]),
        ):
            for index in indices:
                x = float(self.between(index))
                ax.axvline(x, color=INK, lw=1.4, ls=dashes, path_effects=halo, zorder=3)
            if indices:
                entries.append((Line2D([], [], color=INK, ls=dashes), label))
        top = 1 + 0.07 * ax.figure.dpi / ax.bbox.height
        for first, last in spans:
            ax.axvspan(first, last, 1, top, color=BLUE, lw=0.6, clip_on=False)
        return entries + ([credible_entry()] if spans else [])


def credible_entry() -> tuple[Artist, str]:
    return Patch(color=BLUE), "Likely dates"
