"""A table to records: what each row means."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.covariates import built_in
from stcp_jax.data.formats.sources import read_table
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.categories import parse_covariates
from stcp_jax.data.parse.codes import unknown_times
from stcp_jax.data.parse.grids import with_located_sites
from stcp_jax.data.parse.levels import NAME_LEVELS, Levels, parse_levels
from stcp_jax.data.parse.matching import Wanted
from stcp_jax.data.parse.names import Names, parse_names
from stcp_jax.data.parse.places import Places, join_sites, parse_places
from stcp_jax.data.parse.restarts import require_whole_time
from stcp_jax.data.parse.sites import alike_spellings, join_site, merge_spellings, same_place_within
from stcp_jax.data.parse.split_times import joined_texts, parse_split_times
from stcp_jax.data.parse.times import Times
from stcp_jax.data.parse.wide import lengthen, time_columns
from stcp_jax.data.table import Column, Table, combinations, possible_names
from stcp_jax.errors import InputError, listed, shown


@dataclass(frozen=True)
class Records:
    source: str
    place: Callable[[int], str]
    response: str  # the header of the levels or values
    sites: Names
    times: Times
    levels: Levels
    places: Places
    covariates: dict[str, np.ndarray]
    varying: dict[str, np.ndarray]
    groups: Names | None
    notes: tuple[str, ...]
    unused: list[Column]  # which may tell apart two rows of one site and time
    lookup: Callable[[str, str], tuple[Column, Table]]  # a column, and the flag that asks for it


def read_records(
    data: Any, options: ReadOptions, by: str | None = None, also: Sequence[str] = ()
) -> Records:
    """`also` names further columns that the caller may look up."""
    if isinstance(by, list | tuple):
        raise InputError(f"--by names one column, not {listed(by)}.")
    others = [*possible_names(options.site), *options.axes, *options.covariates, *options.varying]
    others += [*also] if by is None else [*also, by]
    table = read_table(data, [*possible_names(options.time), options.response, *others], options)
    is_grid = options.site == ReadOptions.site and not table.has("site") and table.has(options.axes)
    if not is_grid:
        table.parts(options.site, "Name the column of sites with --site.")
    if options.wide:
        table = lengthen(table, others, options)
    elif not table.has(options.time) and len(time_columns(table, others)) > 2:
        table.parts(options.time, "If each time has a column of its own, give --wide.")
    table = _without_unknown_times(table, options)
    if is_grid:
        table = with_located_sites(table, options)
    site_parts, time_parts = table.parts(options.site), table.parts(options.time)
    response = table.column(options.response, NAME_LEVELS)
    if len({*site_parts, *time_parts, response}) <= len(site_parts) + len(time_parts):
        raise InputError("The sites, the times and the levels must be three different columns.")

    site = join_site(site_parts)
    sites = parse_names(site, "site")
    if by is None:
        limits.require_at_most(
            limits.MAX_SITES, len(sites.names), "sites", table.source, "; split them with --by"
        )
    by_column = None if by is None else table.find(by)
    groups = None if by_column in (None, site) else parse_names(table.column(str(by)), "group")
    times = _times(time_parts, sites, groups, table, options)
    levels = parse_levels(response, table, options)
    spellings = alike_spellings(sites, times.by_row, groups)
    wanted = Wanted.of(sites, site_parts, spellings, by, groups)
    joined = None if options.sites is None else join_sites(wanted, options, table.notes)
    places = parse_places(table, joined, sites, options, wanted)
    within = same_place_within(places.by_row, places.projected)
    sites = merge_spellings(sites, spellings, places.by_row, within, table.notes)

    def lookup(name: str, flag: str) -> tuple[Column, Table]:
        in_sites = joined is not None and table.find(name) is None and joined.find(name)
        holder = joined if joined is not None and in_sites else table
        return holder.column(name, f"It was asked for by {flag}."), holder

    used = {response}

    def covariates(names: Any, flag: str) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {}
        for name in names:
            column, holder = lookup(name, flag)
            if column in used or built_in(name, np.zeros(0)) is not None:
                raise InputError(f"{flag} {shown(name)}: that column or name is already in use.")
            used.add(column)
            found |= parse_covariates(str(name), column, holder, options)
        return found

    return Records(
        source=table.source,
        place=response.place,
        response=response.name,
        sites=sites,
        times=times,
        levels=levels,
        places=places,
        covariates=covariates(options.covariates, "--covariate"),
        varying=covariates(options.varying, "--varying"),
        groups=None if by is None else _groups(lookup(by, "--by")[0], site, sites),
        notes=tuple(dict.fromkeys(table.notes)),
        unused=[c for c in table.columns if c not in {*used, *site_parts, *time_parts}],
        lookup=lookup,
    )


def _without_unknown_times(table: Table, options: ReadOptions) -> Table:
    parts = table.parts(options.time, "Name the column of times with --time.")
    if not options.missing:
        return table
    whole = parts[0] if len(parts) == 1 else joined_texts(parts)
    unknown = unknown_times(whole.texts(), options)[whole.codes]
    for part in parts if len(parts) > 1 else []:
        unknown |= unknown_times(part.texts(), options, part.name)[part.codes]
    if unknown.all():
        raise InputError(f"{table.source}: every time is a --missing code.")
    if not unknown.any():
        return table
    codes = listed(whole.take(np.flatnonzero(unknown)).texts())
    table.notes.append(f"{unknown.sum():,} rows were left out, since their time is {codes}.")
    return table.take(np.flatnonzero(~unknown))


def _times(
    parts: list[Column], sites: Names, groups: Names | None, table: Table, options: ReadOptions
) -> Times:
    times = parse_split_times(parts, table, options.date_format)
    if len(parts) == 1 and options.date_format != "number" and not options.wide:
        series = combinations(sites.by_row, groups.by_row)[1] if groups else sites.by_row
        require_whole_time(parts[0], times, series, table)
    return times


def _groups(column: Column, site: Column, sites: Names) -> Names:
    groups = sites if column is site else parse_names(column, "group")
    limits.require_at_most(limits.MAX_SITES, len(groups.names), "groups", "--by")
    return groups


def first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """The first position whose key came before, and where it came before."""
    _, first, key = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) == len(keys):
        return None
    again = int(np.argmax(first[key] != np.arange(len(keys))))
    return again, int(first[key[again]])
