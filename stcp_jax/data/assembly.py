"""Records to a panel, with the checks that need all of a panel's rows."""

from dataclasses import replace

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.covariates import built_in, built_in_names, standardised
from stcp_jax.data.notes import ONE_LEVEL, absence_notes, panel_notes, season_notes
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.data.parse.choices import leave_out
from stcp_jax.data.parse.restarts import why_twice
from stcp_jax.data.parse.sites import same_place_within
from stcp_jax.data.records import Records, first_repeat
from stcp_jax.data.steps import count_steps, labels_of
from stcp_jax.data.timeline import timeline
from stcp_jax.errors import InputError, listed, shown


def assemble(
    records: Records, rows: np.ndarray, options: ReadOptions, *, may_have_one_level: bool = False
) -> Panel:
    """The panel of these rows, with their own sites, time points and covariate scales.

    A row with no level has no say in the step or the scales, so it is as good as no row.
    """
    site_ids, firsts, site = np.unique(
        records.sites.by_row[rows], return_index=True, return_inverse=True
    )
    sites = tuple(records.sites.names[i] for i in site_ids)
    reported = records.levels.by_row[rows] > 0
    points, dates, time, notes = timeline(records.times, rows, site, reported, options)
    shape = (len(points), len(sites))
    _require_size(shape, records.source)
    _require_no_duplicate(records, rows[reported & (time >= 0)])
    coordinates = _coordinates(records, rows, site, sites, options)

    def spread(by_row: np.ndarray, absent: float) -> np.ndarray:
        cells = np.full(shape, absent)
        for chosen in (~reported & (time >= 0), reported & (time >= 0)):
            cells[time[chosen], site[chosen]] = by_row[rows[chosen]]
        return cells

    has_row = spread(np.ones(len(records.sites.by_row), dtype=bool), False)
    absent_level, absent_value = records.levels.absent
    levels = spread(records.levels.by_row, absent_level)
    seen = levels.any(axis=1)
    if may_have_one_level and len(np.unique(levels[levels > 0])) == 1:
        notes += (ONE_LEVEL,)
    else:
        _require_two_levels(levels, records, rows, options)
    _require_size((int(seen.sum()), len(sites)), records.source)
    steps = count_steps(points, like=points[seen])
    labels = np.array(labels_of(dates), dtype=object)
    labels[seen] = labels_of(dates[seen])

    def covariates(columns: dict[str, np.ndarray], built: list[str]) -> Covariates:
        raw = {name: spread(by_row, np.nan) for name, by_row in columns.items()}
        for name, cells in raw.items():
            if absent_level:
                raw[name] = cells = np.where(has_row, cells, _implied(cells))
            for t, s in np.argwhere(np.isnan(cells) & (levels > 0))[:1]:
                own = rows[(time == t) & (site == s) & reported]
                raise InputError(
                    f"{records.place(own[0]) if len(own) else '--absent'}: covariate {shown(name)} "
                    f"is missing for site {shown(sites[s])} at time {labels[t]}, which has a "
                    "level; fill it in, or leave the level empty. A fill value, such as 1e20, "
                    "counts as missing."
                )
        waves = {name: np.asarray(built_in(name, steps.times))[:, None] for name in built}
        return standardised(raw | waves, levels > 0)

    built_fixed, built_varying = built_in_names(options)
    values, outline = records.levels.values, records.places.outline
    whole = Panel(
        levels=levels,
        level_names=records.levels.names,
        sites=sites,
        coordinates=coordinates,
        projected=records.places.projected,
        times=steps.times,
        time_labels=tuple(labels),
        covariates=covariates(records.covariates, built_fixed),
        varying=covariates(records.varying, built_varying),
        step_size=steps.size,
        step_unit=steps.unit,
        values=None if values is None else spread(values, absent_value),
        value_name="" if values is None else records.response,
        cuts=tuple(options.cuts),
        boundaries=None if outline is None else tuple(map(outline, rows[firsts])),
        has_places=not options.no_coordinates,
    )
    # Beside monthly reports, the other days of a month are no times of their own.
    reported_first = np.argsort(~seen, kind="stable")
    kept = reported_first[np.unique(steps.times[reported_first], return_index=True)[1]]
    panel = whole if len(kept) == len(points) else whole.at(kept)
    notes += (*absence_notes(whole, has_row, records.response, options), *panel_notes(panel))
    notes += tuple(season_notes(panel, options.periods))
    return replace(panel, notes=(*records.notes, *notes))


def _implied(cells: np.ndarray) -> np.ndarray:
    """A covariate where there is no row: known if it never varies within a site, or a time."""
    for axis in (0, 1):
        low, high = (f.reduce(cells, axis=axis, keepdims=True) for f in (np.fmin, np.fmax))
        if not (low < high).any():
            return low
    return cells


def _require_no_duplicate(records: Records, rows: np.ndarray) -> None:
    site, time = records.sites.by_row[rows], records.times.by_row[rows]
    keys = time * len(records.sites.names) + site
    if repeat := first_repeat(keys):
        again, first = repeat
        distinct, counts = np.unique(keys, return_counts=True)
        repeated = np.unique(distinct[counts > 1] // len(records.sites.names))
        raise InputError(
            f"{records.place(rows[again])}: a duplicate of site "
            f"{shown(records.sites.names[site[again]])} at time "
            f"{labels_of(records.times.points)[time[again]]}, which is already in "
            f"{_within(records, rows[first])}"
            + (why_twice(records.times, repeated) or _told_apart(records, rows[again], rows[first]))
            + "."
        )


def _within(records: Records, row: int) -> str:
    return records.place(row).removeprefix(f"{records.source}, ")


def _told_apart(records: Records, one: int, other: int) -> str:
    differing = [c for c in records.unused if c.name and c.codes[one] != c.codes[other]]
    names = [column.name for column in sorted(differing, key=lambda column: len(column.cells))]
    advice = "which --by could split, or --where choose among"
    return f"; they differ in {listed(names, 3)}, {advice}" if names else ""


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
    records: Records,
    rows: np.ndarray,
    site: np.ndarray,
    sites: tuple[str, ...],
    options: ReadOptions,
) -> np.ndarray:
    """Each site's location, which some of its rows may leave out."""
    places = records.places
    if places.problem:
        if len(sites) > 1 and not options.no_coordinates:
            raise InputError(places.problem)
        return np.zeros((len(sites), 2))
    given = places.by_row[rows]
    located = np.flatnonzero(~np.isnan(given).any(axis=1))
    found, first = np.unique(site[located], return_index=True)
    if len(found) < len(sites):
        absent = np.setdiff1d(np.arange(len(sites)), found)
        where = places.source or records.place(rows[np.argmax(site == absent[0])])
        raise InputError(
            f"{where}: no location for {listed(sites[i] for i in absent)}; "
            f"{leave_out(options, sites[absent[0]])}."
        )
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
