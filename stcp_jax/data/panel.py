"""Ordered levels by time and site, with covariates and locations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from stcp_jax.data.distances import distance_matrix

# The varying covariate that is 1 everywhere, which makes its slopes site effects.
SITE_EFFECT = "(site)"

# One site's outline, as the coordinates of a GeoJSON MultiPolygon: polygons, each a list of rings
# (the outer one, then its holes), each a list of [longitude, latitude] or [x, y].
Outline = list[list[list[list[float]]]]


@dataclass(frozen=True, eq=False)
class Covariates:
    """Standardised covariates."""

    names: tuple[str, ...]
    values: np.ndarray  # (time, site, covariate); NaN only where the level is missing too
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def standardise(cls, names: Sequence[str], raw: np.ndarray) -> Self:
        """Centre and scale each covariate over every cell that has a value."""
        centre = np.nanmean(raw, axis=(0, 1))
        varies = np.nanmax(raw, axis=(0, 1)) > np.nanmin(raw, axis=(0, 1))
        scale = np.where(varies, np.nanstd(raw, axis=(0, 1)), 1.0)
        return cls(tuple(names), (raw - centre) / scale, centre, scale)

    @property
    def raw(self) -> np.ndarray:
        """The values in their own units."""
        return self.centre + self.scale * self.values

    @property
    def is_yes_no(self) -> np.ndarray:
        """Which covariates are 0 in some cells and 1 in all others that have a value."""
        raw = self.raw.round(9)
        no, yes = raw == 0, raw == 1
        return (no | yes | np.isnan(raw)).all(axis=(0, 1)) & no.any(axis=(0, 1)) & yes.any((0, 1))

    def informative(self, cells: np.ndarray) -> np.ndarray:
        """Which covariates are not constant over the (time, site) mask `cells`."""
        seen = self.values[cells]
        is_site_effect = np.array([name == SITE_EFFECT for name in self.names], dtype=bool)
        return (seen != seen[:1]).any(axis=0) | is_site_effect


@dataclass(frozen=True, eq=False)
class Panel:
    """The checked input of every analysis, as `read_panel` and `simulate` make it.

    Attributes:
        levels: (time, site) integers from 1; 0 is missing.
        level_names, sites, time_labels: Their names. Dates are in ISO form.
        coordinates: (site, 2): latitude and longitude, or x and y if `projected`.
        times: (time,) increasing, in time steps.
        covariates, varying: Those with one slope a segment, and one a segment and site.
        step_size, step_unit: One time step, in seconds, minutes, hours, days, weeks, months or
            years. The unit is singular, and is empty where the times are plain numbers.
        values, value_name, cuts: Any (time, site) numbers that were binned, their name, and where.
        boundaries: Each site's outline, which is empty for a site that has none.
        notes: Warnings from reading, a sentence each.
        has_places: False if the sites have none. All then lie 1 apart, with coordinates of 0.
        blank: In a result's panel, the times that had no level at all, as a panel on the same
            scales. Indices do not count them, and they are kept only to be predicted.
    """

    levels: np.ndarray
    level_names: tuple[str, ...]
    sites: tuple[str, ...]
    coordinates: np.ndarray
    projected: bool
    times: np.ndarray
    time_labels: tuple[str, ...]
    covariates: Covariates
    varying: Covariates
    step_size: float = 1.0
    step_unit: str = ""
    values: np.ndarray | None = None
    value_name: str = ""
    cuts: tuple[float, ...] = ()
    boundaries: tuple[Outline, ...] | None = None
    notes: tuple[str, ...] = ()
    has_places: bool = True
    blank: "Panel | None" = None

    @staticmethod
    def from_frame(frame: Any, **options: Any) -> "Panel":
        """`read_panel(frame, **options)`, for a pandas, Polars, Arrow or xarray object."""
        from stcp_jax.data.reading import read_panel  # which imports this module

        return read_panel(frame, **options)

    @staticmethod
    def from_arrays(
        levels: Any,
        coordinates: Any,
        *,
        times: Any = None,
        sites: Any = None,
        covariates: Mapping[str, Any] | None = None,
        varying: Mapping[str, Any] | None = None,
        projected: bool = False,
        **options: Any,
    ) -> "Panel":
        """A checked panel from arrays. Sites and times are sorted, as `read_panel` sorts them.

        Args:
            levels: (time, site) levels, or numbers if `cuts` is given. NaN is missing.
            coordinates: (site, 2): latitude and longitude, or x and y if `projected`.
            times, sites: Their labels. By default both count from 1.
            covariates, varying: By name, arrays of shape (time, site), (time, 1) or (site,).
            options: Those of `read_panel`, such as `cuts`, `missing` and `season`.
        """
        from stcp_jax.data.from_arrays import long_table  # and with it pandas
        from stcp_jax.data.reading import read_panel

        fixed, by_site = dict(covariates or {}), dict(varying or {})
        axes = ("x", "y") if projected else ("lat", "lon")
        table = long_table(levels, coordinates, times, sites, fixed | by_site, axes)
        options |= {"x": "x", "y": "y"} if projected else {}
        return read_panel(table, covariates=list(fixed), varying=list(by_site), **options)

    @property
    def n_times(self) -> int:
        return self.levels.shape[0]

    @property
    def n_sites(self) -> int:
        return self.levels.shape[1]

    @property
    def n_levels(self) -> int:
        return len(self.level_names)

    @property
    def has_extent(self) -> bool:
        """Whether there is more than one location."""
        return bool((self.coordinates != self.coordinates[0]).any())

    @property
    def has_distances(self) -> bool:
        """Whether some sites lie apart, on a map or on none."""
        return self.has_extent or (not self.has_places and self.n_sites > 1)

    @property
    def has_covariates(self) -> bool:
        return bool(self.covariates.names or self.varying.names)

    def distances(self) -> np.ndarray:
        """(site, site) distances: km along a great circle, or the unit of x and y."""
        if not self.has_places:
            return 1 - np.eye(self.n_sites)
        return distance_matrix(self.coordinates, self.coordinates, self.projected)

    def span(self, start: int, end: int) -> Self:
        """Time points `start` to `end`, counted from 1, with the same scales and levels."""
        return self.at(slice(start - 1, end))

    def without_blank_times(self) -> Self:
        """What an analysis takes, so that rows with no level give the same answer as no rows."""
        seen = np.count_nonzero(self.levels, axis=1) > 0
        if seen.all() or not seen.any():
            return self
        return replace(self.at(seen), blank=self.at(~seen))

    def with_blank_times(self) -> Self:
        """The panel with `blank` put back among its time points, and without `values`."""
        if (blank := self.blank) is None:
            return self

        def both(mine: Covariates, theirs: Covariates) -> Covariates:
            return replace(mine, values=np.concatenate([mine.values, theirs.values]))

        joined = replace(
            self,
            levels=np.concatenate([self.levels, blank.levels]),
            times=np.concatenate([self.times, blank.times]),
            time_labels=self.time_labels + blank.time_labels,
            values=None,
            covariates=both(self.covariates, blank.covariates),
            varying=both(self.varying, blank.varying),
        )
        return joined.at(np.argsort(joined.times))

    def at(self, part: slice | np.ndarray) -> Self:
        """The time points at these positions, counted from 0, with the same scales and levels."""
        return replace(
            self,
            blank=None,
            levels=self.levels[part],
            times=self.times[part],
            time_labels=tuple(np.array(self.time_labels, dtype=object)[part]),
            values=None if self.values is None else self.values[part],
            covariates=replace(self.covariates, values=self.covariates.values[part]),
            varying=replace(self.varying, values=self.varying.values[part]),
        )

    def select(self, positions: Sequence[int] | np.ndarray) -> Self:
        """The sites at `positions`, counted from 0, with the same scales and levels."""
        keep = np.asarray(positions)
        return replace(
            self,
            blank=self.blank and self.blank.select(keep),
            levels=self.levels[:, keep],
            sites=tuple(self.sites[i] for i in keep),
            coordinates=self.coordinates[keep],
            values=None if self.values is None else self.values[:, keep],
            boundaries=self.boundaries and tuple(self.boundaries[i] for i in keep),
            covariates=replace(self.covariates, values=self.covariates.values[:, keep]),
            varying=replace(self.varying, values=self.varying.values[:, keep]),
        )
