"""A table to records: what each row means."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.covariates import built_in
from stcp_jax.data.formats.sources import read_table
from stcp_jax.data.options import ReadOptions, as_tuple
from stcp_jax.data.parse.categories import parse_covariates
from stcp_jax.data.parse.choices import chosen_rows, in_window
from stcp_jax.data.parse.codes import unknown_times
from stcp_jax.data.parse.geometries import with_coordinates
from stcp_jax.data.parse.grids import with_located_sites
from stcp_jax.data.parse.levels import NAME_LEVELS, Levels, parse_levels
from stcp_jax.data.parse.matching import Wanted
from stcp_jax.data.parse.names import Names, parse_names
from stcp_jax.data.parse.places import Places, join_sites, parse_places
from stcp_jax.data.parse.restarts import require_whole_time
from stcp_jax.data.parse.sites import alike_spellings, join_site, merge_spellings, same_place_within
from stcp_jax.data.parse.split_times import joined_texts, parse_split_times
from stcp_jax.data.parse.times import Times
from stcp_jax.data.parse.wide import lengthen, stack_sites, time_columns
from stcp_jax.data.table import Column, Header, Table, combinations, possible_names
from stcp_jax.errors import InputError, listed, shown

_NAME_SITES = "Name the column of sites with --site."
_ONE_SERIES = "series"  # the site of a table that names none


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
    data: Any, options: ReadOptions, by: Header | None = None, also: Sequence[str] = ()
) -> Records:
    """`also` names further columns that the caller may look up."""
    splits = [name for header in as_tuple(by) for name in possible_names(header)]
    others = [*possible_names(options.site), *options.axes, *options.covariates, *options.varying]
    others += [*also, *splits]
    asked = [condition.column for condition in options.conditions]
    expected = [*possible_names(options.time), options.response, *others, *asked]
    table = _in_long_form(read_table(data, expected, options), others, options)
    table, times = _with_times(table, options)
    by_names = [name for header in as_tuple(by) for name in table.names_in(header)]
    by_columns = [*filter(None, map(table.find, by_names))]
    table, times = _with_sites(table, times, by_columns, options)
    site_parts, time_parts = table.parts(options.site), table.parts(options.time)
    response = table.column(options.response, NAME_LEVELS)
    if len({*site_parts, *time_parts, response}) <= len(site_parts) + len(time_parts):
        raise InputError("The sites, the times and the levels must be three different columns.")

    site = join_site(site_parts)
    sites = parse_names(site, "site")
    if not by_names:
        advice = "; split them with --by, or choose some with --where"
        limits.require_at_most(limits.MAX_SITES, len(sites.names), "sites", table.source, advice)
    by_columns = [c for c in map(table.find, by_names) if c is not None and c is not site]
    groups = _groups(by_columns) if by_columns else None
    if len(time_parts) == 1 and options.date_format != "number" and not options.wide:
        series = combinations(sites.by_row, groups.by_row)[1] if groups else sites.by_row
        require_whole_time(time_parts[0], times, series, table)
    levels = parse_levels(response, table, options)
    spellings = alike_spellings(sites, times.by_row, groups)
    wanted = Wanted.of(sites, site_parts, spellings, by_columns)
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

    def named(column: Column) -> Column:
        """The sites' own column, with their spellings merged."""
        return replace(site, cells=sites.names, codes=sites.by_row) if column is site else column

    by_columns = [named(lookup(name, "--by")[0]) for name in by_names]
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
        groups=_groups(by_columns) if by_columns else None,
        notes=tuple(dict.fromkeys(table.notes)),
        unused=[c for c in table.columns if c not in {*used, *site_parts, *time_parts}],
        lookup=lookup,
    )


def _in_long_form(table: Table, others: Sequence[str], options: ReadOptions) -> Table:
    """The chosen rows, one for each site and time."""
    # In a wide table, a condition may also be about the headers, once they are a column.
    later = [c for c in options.conditions if options.wide and not table.find(c.column)]
    table = chosen_rows(table, [c for c in options.conditions if c not in later])
    if options.sites is None or not table.has(options.site):
        table = with_coordinates(table, options)
    if options.wide and table.has(options.time) and not table.has(options.site):
        table = stack_sites(table, [*others, *(c.column for c in options.conditions)], options)
    elif options.wide:
        is_one_row = len(table.columns[0].codes) == 1
        if not (_needs_no_sites(table, options) and (is_one_row or table.has(options.axes))):
            by_site = "If each site has a column, name the times with --time."
            table.parts(options.site, f"{_NAME_SITES} {by_site}")
        table = lengthen(table, others, options)
    elif not table.has(options.time) and len(time_columns(table, others)) > 2:
        table.parts(options.time, "If each time or site has a column of its own, give --wide.")
    elif not table.has(options.response) and not table.has(options.site) and len(table.columns) > 2:
        by_site = "If each site has a column of its own, give --wide."
        table.parts(options.response, f"{NAME_LEVELS} {by_site}")
    return chosen_rows(table, later)


def _needs_no_sites(table: Table, options: ReadOptions) -> bool:
    """Whether the table may be a grid, or one series."""
    return options.site == ReadOptions.site and not table.has("site")


def _with_times(table: Table, options: ReadOptions) -> tuple[Table, Times]:
    table = _without_unknown_times(table, options)
    parts = table.parts(options.time)
    times = parse_split_times(parts, table, options.date_format, options.year_start)
    # With --absent, a site whose rows all lie at other times still has a level at these.
    if options.absent is not None or (inside := in_window(times.points, times, options)).all():
        return table, times
    rows = np.flatnonzero(inside[times.by_row])
    return table.take(rows), times.take(rows)


def _with_sites(
    table: Table, times: Times, groups: Sequence[Column], options: ReadOptions
) -> tuple[Table, Times]:
    """A table with no column of sites is a grid, or one series, or wrong."""
    if _needs_no_sites(table, options) and table.has(options.axes):
        table, rows = with_located_sites(table, options)
        return table, times.take(rows)
    if _needs_no_sites(table, options):
        keys = combinations(times.by_row, *(column.codes for column in groups))[1]
        if first_repeat(keys) is None:
            known = {*groups, *table.parts(options.time), table.find(options.response)}
            if names := [c.name for c in table.columns if c not in known and _may_be_names(c)]:
                table.notes.append(
                    f"{table.source} has no column 'site', so it is one series. If {listed(names)} "
                    "names the sites, give it as --site."
                )
            site = Column("site", [_ONE_SERIES], np.zeros_like(keys), table.columns[0].place)
            return replace(table, columns=[site, *table.columns]), times
    table.parts(options.site, _NAME_SITES)
    return table, times


def _may_be_names(column: Column) -> bool:
    return len(column.cells) > 1 and all(text[:1].isalpha() for text in column.texts())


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


def _groups(columns: Sequence[Column]) -> Names:
    for column in columns:
        groups = parse_names(column, "group")
    if len(columns) > 1:
        groups = parse_names(joined_texts(columns, ", "), "group")
    limits.require_at_most(limits.MAX_SITES, len(groups.names), "groups", "--by")
    return groups


def first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """The first position whose key came before, and where it came before."""
    _, first, key = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) == len(keys):
        return None
    again = int(np.argmax(first[key] != np.arange(len(keys))))
    return again, int(first[key[again]])
