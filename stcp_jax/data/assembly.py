"""Records to a panel, with the checks that need all of a panel's rows."""

from dataclasses import replace

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.covariates import built_in, built_in_names, standardised
from stcp_jax.data.notes import panel_notes
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.data.parse.sites import same_place_within
from stcp_jax.data.records import Records, first_repeat
from stcp_jax.data.steps import count_steps
from stcp_jax.errors import InputError, listed, shown


def assemble(records: Records, rows: np.ndarray, options: ReadOptions) -> Panel:
    """The panel of these rows, with their own sites, time points and covariate scales."""
    site_ids, firsts, site = np.unique(
        records.sites.by_row[rows], return_index=True, return_inverse=True
    )
    time_ids, time = np.unique(records.times.by_row[rows], return_inverse=True)
    sites = tuple(records.sites.names[i] for i in site_ids)
    shape = (len(time_ids), len(sites))
    _require_size(shape, records.source)
    steps = count_steps(records.times.points[time_ids])

    def describe(i: int) -> str:
        return f"site {shown(sites[site[i]])} at time {steps.labels[time[i]]}"

    def spread(by_row: np.ndarray, absent: float) -> np.ndarray:
        cells = np.full(shape, absent)
        cells[time, site] = by_row[rows]
        return cells

    if repeat := first_repeat(time * len(sites) + site):
        again, first = repeat
        raise InputError(
            f"{records.place(rows[again])}: a duplicate of {describe(again)}, which is already "
            f"in {_within(records, rows[first])}{_told_apart(records, rows[again], rows[first])}."
        )
    coordinates = _coordinates(records, rows, site, sites)
    levels = spread(records.levels.by_row, 0)
    _require_two_levels(levels, records, rows, options)

    def covariates(columns: dict[str, np.ndarray], built: list[str]) -> Covariates:
        raw = {}
        for name, by_row in columns.items():
            lacking = np.isnan(by_row[rows]) & (records.levels.by_row[rows] > 0)
            if lacking.any():
                i = int(lacking.argmax())
                raise InputError(
                    f"{records.place(rows[i])}: covariate {shown(name)} is missing for "
                    f"{describe(i)}, which has a level; fill it in, or leave the level empty. "
                    "A fill value, such as 1e20, counts as missing."
                )
            raw[name] = spread(by_row, np.nan)
        raw |= {name: np.asarray(built_in(name, steps.times))[:, None] for name in built}
        return standardised(raw, shape)

    built_fixed, built_varying = built_in_names(options)
    fixed = covariates(records.covariates, built_fixed)
    varying = covariates(records.varying, built_varying)
    values, outline = records.levels.values, records.places.outline
    panel = Panel(
        levels=levels,
        level_names=records.levels.names,
        sites=sites,
        coordinates=coordinates,
        projected=records.places.projected,
        times=steps.times,
        time_labels=steps.labels,
        covariates=fixed,
        varying=varying,
        step_size=steps.size,
        step_unit=steps.unit,
        values=None if values is None else spread(values, np.nan),
        value_name="" if values is None else records.response,
        cuts=tuple(options.cuts),
        boundaries=None if outline is None else tuple(map(outline, rows[firsts])),
    )
    return replace(panel, notes=(*records.notes, *panel_notes(panel)))


def _within(records: Records, row: int) -> str:
    return records.place(row).removeprefix(f"{records.source}, ")


def _told_apart(records: Records, one: int, other: int) -> str:
    differing = [c for c in records.unused if c.name and c.codes[one] != c.codes[other]]
    names = [column.name for column in sorted(differing, key=lambda column: len(column.cells))]
    return f"; they differ in {listed(names, 3)}, which --by could split" if names else ""


def _require_size(shape: tuple[int, int], source: str) -> None:
    n_times, n_sites = shape
    limits.require_at_most(limits.MAX_SITES, n_sites, "sites", source)
    limits.require_at_most(limits.MAX_TIMES, n_times, "time points", source)
    cells = f"cells ({n_sites:,} sites × {n_times:,} time points)"
    limits.require_at_most(limits.MAX_CELLS, n_sites * n_times, cells, source)
    if n_times < 2:
        raise InputError(f"{source} has a single time point, and at least two are needed.")


def _require_two_levels(
    levels: np.ndarray, records: Records, rows: np.ndarray, options: ReadOptions
) -> None:
    seen = np.flatnonzero(np.bincount(levels.ravel())[1:])
    column = f"column {shown(records.response)}"
    if not len(seen):
        raise InputError(f"{records.source}: {column} has no data.")
    if len(seen) == 1:
        why = "; its values all lie on the same side of each cut" if options.cuts else ""
        first = rows[np.argmax(records.levels.by_row[rows] > 0)]
        raise InputError(
            f"{records.source}: {column} shows a single level, "
            f"{shown(records.levels.names[seen[0]])}, from {_within(records, first)} on, and at "
            f"least two are needed{why}."
        )


def _coordinates(
    records: Records, rows: np.ndarray, site: np.ndarray, sites: tuple[str, ...]
) -> np.ndarray:
    """Each site's location, which some of its rows may leave out."""
    places = records.places
    if places.problem:
        if len(sites) > 1:
            raise InputError(places.problem)
        return np.zeros((1, 2))
    given = places.by_row[rows]
    located = np.flatnonzero(~np.isnan(given).any(axis=1))
    found, first = np.unique(site[located], return_index=True)
    if len(found) < len(sites):
        absent = np.setdiff1d(np.arange(len(sites)), found)
        where = places.source or records.place(rows[np.argmax(site == absent[0])])
        raise InputError(f"{where}: no location for {listed(sites[i] for i in absent)}.")
    first = located[first]
    within = same_place_within(given[first], places.projected)
    moved = (np.abs(given - given[first][site]) > within).any(axis=1)
    if moved.any():
        i = int(moved.argmax())
        here, there = (tuple(given[j].tolist()) for j in (i, first[site[i]]))
        raise InputError(
            f"{records.place(rows[i])}: site {shown(sites[site[i]])} has two locations, {here} "
            f"here and {there} in {_within(records, rows[first[site[i]]])}."
        )
    coordinates = given[first]
    np.fmin.at(coordinates, site, given)  # the same whichever row comes first
    return coordinates
