"""What a user asks to have predicted, checked and put on the scales of the fitted panel."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stcp_jax.data import limits
from stcp_jax.data.calendars import in_calendar, seconds_in
from stcp_jax.data.covariates import built_in
from stcp_jax.data.formats.sources import read_table
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.data.parse.categories import known_categories
from stcp_jax.data.parse.covariates import parse_covariate
from stcp_jax.data.parse.names import Names, loose_name, parse_names
from stcp_jax.data.parse.numbers import number_in
from stcp_jax.data.parse.places import parse_places
from stcp_jax.data.parse.sites import join_site
from stcp_jax.data.parse.split_times import joined_texts, parse_split_times
from stcp_jax.data.steps import dates_in_model, label_at, parts_of_months
from stcp_jax.data.table import Column, Table, possible_names
from stcp_jax.errors import InputError, shown

_SAME_PLACE = 1e-3  # in degrees about 100 m, which allows for rounding


@dataclass(frozen=True, eq=False)
class Request:
    """One entry of `sites`, `times` and each `given` array for each cell."""

    panel: Panel
    sites: np.ndarray  # positions among the panel's sites, followed by the new ones
    times: np.ndarray  # in the panel's time steps
    new_names: tuple[str, ...] = ()
    new_coordinates: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    given: dict[str, np.ndarray] = field(default_factory=dict)  # raw covariates; NaN if not given

    def labels(self) -> pd.DataFrame:
        """The site and the time of each cell, as the panel would name them."""
        known = dict(zip(self.panel.times, self.panel.time_labels, strict=True))
        distinct, position = np.unique(self.times, return_inverse=True)
        times = np.array([known.get(t) or label_at(self.panel, t) for t in distinct], object)
        sites = np.array(self.panel.sites + self.new_names, object)
        return pd.DataFrame({"site": sites[self.sites], "time": times[position]})

    def standardised(self, group: Covariates, needed: np.ndarray, carry: bool) -> np.ndarray:
        """(cell, covariate) values: those given, else the panel's, and 0 where not `needed`."""
        panel = self.panel
        row = np.searchsorted(panel.times, self.times, side="right") - 1
        in_panel = (self.sites < panel.n_sites) & (row >= 0)
        in_panel &= carry | (panel.times[row] == self.times)
        values = np.full(needed.shape, np.nan)
        for j, name in enumerate(group.names):
            raw = built_in(name, self.times)
            raw = self.given.get(name) if raw is None else raw
            if raw is not None:
                values[:, j] = (raw - group.centre[j]) / group.scale[j]
            kept = group.values[..., j]
            kept = pd.DataFrame(kept).ffill().to_numpy() if carry else kept
            fill = in_panel & np.isnan(values[:, j])
            values[fill, j] = kept[row[fill], self.sites[fill]]
            if (lacking := np.isnan(values[:, j]) & needed[:, j]).any():
                site, time = self.labels().iloc[lacking.argmax()]
                other = "" if carry else ", or reuse each site's last value with --carry-forward"
                raise InputError(
                    f"Covariate {shown(name)} is not known for site {shown(site)} at time {time}. "
                    f"Give it as a column of --cells{other}."
                )
        return np.where(needed, values, 0.0)


def read_request(panel: Panel, cells: Any, ahead: int, columns: dict[str, Any]) -> Request:
    """The cells that `predict` describes."""
    limits.require_at_most(limits.MAX_TIMES, ahead, "time points", "--ahead")
    coming = panel.times[-1] + np.arange(1, ahead + 1)
    panel = panel.with_blank_times()
    if cells is None and ahead:
        return Request(panel, *_crossed(np.arange(panel.n_sites), coming))
    if cells is None:
        site, row = np.nonzero(panel.levels.T == 0)
        if not len(row):
            raise InputError("No cell of the panel is missing. Ask for --ahead N or --cells FILE.")
        return Request(panel, site, panel.times[row])

    columns = {"x": "x", "y": "y"} | columns if panel.projected else columns
    options = ReadOptions(**columns)
    if (options.x is not None) != panel.projected:
        raise InputError("The fitted sites are in degrees, so new ones need --lat and --lon.")
    names = [*panel.covariates.names, *panel.varying.names]
    expected = [*possible_names(options.site), *possible_names(options.time), *options.axes]
    table = read_table(cells, [*expected, *names], options)
    column = join_site(table.parts(options.site, "Name the column of sites with --site."))
    sites, new_names, new_coordinates = _sites(panel, column, table, options)
    rows, times = _times(panel, column, table, options, coming)
    found = {name: table.find(name) for name in names}
    given = {n: parse_covariate(c, table, options)[rows] for n, c in found.items() if c is not None}
    given |= {n: values[rows] for n, values in known_categories(table, names, options).items()}
    return Request(panel, sites[rows], times, new_names, new_coordinates, given)


def _crossed(rows: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    limits.require_at_most(limits.MAX_CELLS, len(rows) * len(times), "cells", "The prediction")
    return np.repeat(rows, len(times)), np.tile(times, len(rows))


def _times(
    panel: Panel, sites: Column, table: Table, options: ReadOptions, coming: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the row of `table` that asks for it, and its time."""
    rows = np.arange(len(table.columns[0].codes))
    if options.time == ReadOptions.time and not table.has(options.time):
        # A column of times under another name would be crossed with every time point in silence.
        if len(sites.cells) < len(rows):
            table.parts(options.time, "Sites repeat, so name the column of times with --time.")
        return _crossed(rows, coming if len(coming) else panel.times)
    parts = table.parts(options.time)
    if len(coming):
        raise InputError(f"{table.source} has its own times, so --ahead cannot be used with it.")
    unlike = parts[0].error(0, f"is not like the panel's times, such as {panel.time_labels[-1]}")
    if dates := dates_in_model(panel):
        asked = in_calendar(joined_texts(parts).texts(), dates[0].calendar)
        if asked is None:
            raise unlike
        share = seconds_in([dates[0], *asked])[1:] / seconds_in(dates)[-1]
        steps = (panel.times[0] + share * np.ptp(panel.times)).round(9)
        return rows, steps[joined_texts(parts).codes]
    parsed = parse_split_times(parts, table, options.date_format)
    if not panel.step_unit and all(number_in(text) is not None for text in parts[0].texts()):
        parsed = parse_split_times(parts, table, options.date_format or "number")
    if parsed.points.dtype.kind != ("M" if panel.step_unit else "f"):
        raise unlike
    return rows, _in_steps(panel, parsed.points)[parsed.by_row]


def _in_steps(panel: Panel, points: np.ndarray) -> np.ndarray:
    """The inverse of `label_at`. A time point of the panel gets exactly its own value."""
    known = np.array(panel.time_labels, dtype="datetime64[us]" if panel.step_unit else float)
    if panel.step_unit in ("month", "year"):
        known, points = parts_of_months(known, known), parts_of_months(points, known)
    known, points = known.astype(float), points.astype(float)
    nearest = np.searchsorted(known, points).clip(max=len(known) - 1)
    return panel.times[nearest] + (points - known[nearest]) / np.ptp(known) * np.ptp(panel.times)


def _sites(
    panel: Panel, column: Column, table: Table, options: ReadOptions
) -> tuple[np.ndarray, tuple[str, ...], np.ndarray]:
    """Each row's site, and the names and coordinates of those that the panel lacks."""
    names = parse_names(column, "site")
    limits.require_at_most(limits.MAX_SITES, len(names.names), "sites", table.source)
    known = {loose_name(name): i for i, name in enumerate(panel.sites)}
    known |= {name: i for i, name in enumerate(panel.sites)}
    positions = np.array([known.get(n, known.get(loose_name(n), -1)) for n in names.names])
    is_new = positions < 0
    if not panel.has_places:
        if is_new.any():
            site = shown(names.names[is_new.argmax()])
            raise InputError(
                f"{table.source}: site {site} is new, and the fitted ones have no places."
            )
        return positions[names.by_row], (), np.zeros((0, 2))
    given = parse_places(table, None, names, options).by_row
    places = np.where(is_new[:, None], _first_given(names, given), panel.coordinates[positions])
    apart = given - places[names.by_row]
    apart = apart if panel.projected else (apart + 180) % 360 - 180
    for wrong, problem in (
        (np.isnan(places[names.by_row]), f"is new, so it needs {' and '.join(options.axes)}"),
        (np.abs(apart) > _SAME_PLACE, "already has another location; a new site needs a new name"),
    ):
        if wrong.any():
            row = int(wrong.any(axis=1).argmax())
            site = shown(names.names[names.by_row[row]])
            raise InputError(f"{column.place(row)}: site {site} {problem}.")
    positions[is_new] = panel.n_sites + np.arange(is_new.sum())
    new_names = tuple(names.names[i] for i in np.flatnonzero(is_new))
    return positions[names.by_row], new_names, places[is_new]


def _first_given(names: Names, coordinates: np.ndarray) -> np.ndarray:
    return pd.DataFrame(coordinates).groupby(names.by_row).first().to_numpy()
