"""Ordered levels by time and site, with covariates and locations."""

from collections.abc import Sequence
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
    """Standardised covariates: raw value = centre + scale × value."""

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

    def informative(self, cells: np.ndarray) -> np.ndarray:
        """Which covariates are not constant over the (time, site) mask `cells`."""
        seen = self.values[cells]
        is_site_effect = np.array([name == SITE_EFFECT for name in self.names], dtype=bool)
        return (seen != seen[:1]).any(axis=0) | is_site_effect


@dataclass(frozen=True, eq=False)
class Panel:
    """The checked input of `detect` and `fit`."""

    levels: np.ndarray  # (time, site) integers from 1; 0 is missing
    level_names: tuple[str, ...]
    sites: tuple[str, ...]
    coordinates: np.ndarray  # (site, 2): latitude and longitude, or x and y if projected
    projected: bool
    times: np.ndarray  # (time,) increasing, in time steps
    time_labels: tuple[str, ...]  # ISO dates where the times are dates
    covariates: Covariates  # one slope a segment
    varying: Covariates  # one slope a segment and site
    # One time step is `step_size` of `step_unit`: second, minute, hour, day, week, month or year.
    # The unit is empty where the times are plain numbers.
    step_size: float = 1.0
    step_unit: str = ""
    values: np.ndarray | None = None  # (time, site) numbers that were binned; NaN is missing
    value_name: str = ""
    cuts: tuple[float, ...] = ()  # where `values` were cut
    boundaries: tuple[Outline, ...] | None = None  # by site; empty for a site that has none
    notes: tuple[str, ...] = ()  # warnings from reading, a sentence each

    @staticmethod
    def from_frame(frame: Any, **options: Any) -> "Panel":
        """`read_panel(frame, **options)`, for a pandas or xarray object."""
        from stcp_jax.data.reading import read_panel  # which imports this module

        return read_panel(frame, **options)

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
    def has_covariates(self) -> bool:
        return bool(self.covariates.names or self.varying.names)

    def distances(self) -> np.ndarray:
        """(site, site) distances: km along a great circle, or the unit of x and y."""
        return distance_matrix(self.coordinates, self.coordinates, self.projected)

    def span(self, start: int, end: int) -> Self:
        """Time points `start` to `end`, counted from 1, with the same scales and levels."""
        part = slice(start - 1, end)
        return replace(
            self,
            levels=self.levels[part],
            times=self.times[part],
            time_labels=self.time_labels[part],
            values=None if self.values is None else self.values[part],
            covariates=replace(self.covariates, values=self.covariates.values[part]),
            varying=replace(self.varying, values=self.varying.values[part]),
        )

    def select(self, positions: Sequence[int] | np.ndarray) -> Self:
        """The sites at `positions`, counted from 0, with the same scales and levels."""
        keep = np.asarray(positions)
        return replace(
            self,
            levels=self.levels[:, keep],
            sites=tuple(self.sites[i] for i in keep),
            coordinates=self.coordinates[keep],
            values=None if self.values is None else self.values[:, keep],
            boundaries=self.boundaries and tuple(self.boundaries[i] for i in keep),
            covariates=replace(self.covariates, values=self.covariates.values[:, keep]),
            varying=replace(self.varying, values=self.varying.values[:, keep]),
        )
