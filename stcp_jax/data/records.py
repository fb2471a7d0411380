"""A table to records: what each row means."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.covariates import built_in
from stcp_jax.data.errors import InputError, shown
from stcp_jax.data.formats.sources import read_table
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.covariates import parse_covariate
from stcp_jax.data.parse.levels import Levels, parse_levels
from stcp_jax.data.parse.names import Names, loose_name, parse_names
from stcp_jax.data.parse.places import Places, join_sites, parse_places
from stcp_jax.data.parse.times import Times, parse_times
from stcp_jax.data.parse.wide import lengthen, time_columns
from stcp_jax.data.table import Column, Table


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


def read_records(data: Any, options: ReadOptions, by: str | None = None) -> Records:
    others = [options.site, *options.axes, *options.covariates, *options.varying]
    others += [] if by is None else [by]
    table = read_table(data, [options.time, options.response, *others], options)
    site = table.column(options.site, "Name the column of sites with --site.")
    if options.wide:
        table = lengthen(table, others, options)
        site = table.column(options.site)
    elif table.find(options.time) is None and len(time_columns(table, others)) > 2:
        table.column(options.time, "If each time has a column of its own, give --wide.")
    time = table.column(options.time, "Name the column of times with --time.")
    response = table.column(
        options.response, "Name the levels with --level, or numbers with --value and --cuts."
    )
    if len({site, time, response}) < 3:
        raise InputError("The sites, the times and the levels must be three different columns.")

    sites = parse_names(site, "site")
    if by is None:
        limits.require_at_most(
            limits.MAX_SITES, len(sites.names), "sites", table.source, "; split them with --by"
        )
    times = parse_times(time, table, options.date_format)
    levels = parse_levels(response, table, options)
    joined = None if options.sites is None else join_sites(sites, options, table.notes)
    places = parse_places(table, joined, sites, options)
    sites = _merge_spellings(sites, times, places, table.notes)

    def lookup(name: str, flag: str) -> tuple[Column, Table]:
        in_sites = joined is not None and table.find(name) is None and joined.find(name)
        holder = joined if joined is not None and in_sites else table
        return holder.column(name, f"It was asked for by {flag}."), holder

    used = {response}

    def covariates(names: Any, flag: str) -> dict[str, np.ndarray]:
        found = {}
        for name in names:
            column, holder = lookup(name, flag)
            if column in used or built_in(name, np.zeros(0)) is not None:
                raise InputError(f"{flag} {shown(name)}: that column or name is already in use.")
            used.add(column)
            found[str(name)] = parse_covariate(column, holder, options)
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
    )


def _groups(column: Column, site: Column, sites: Names) -> Names:
    groups = sites if column is site else parse_names(column, "group")
    limits.require_at_most(limits.MAX_SITES, len(groups.names), "groups", "--by")
    return groups


def _merge_spellings(sites: Names, times: Times, places: Places, notes: list[str]) -> Names:
    """Albany and ALBANY are one site, unless they lie apart or both have a row at one time."""
    spellings: dict[str, list[int]] = {}
    for position, name in enumerate(sites.names):
        spellings.setdefault(loose_name(name), []).append(position)
    if len(spellings) == len(sites.names):
        return sites
    rows_of = rows_by_code(sites.by_row)
    merged, examples = np.arange(len(sites.names)), []
    for alike in (alike for alike in spellings.values() if len(alike) > 1):
        rows = np.concatenate([rows_of[i] for i in alike])
        located = places.by_row[rows][~np.isnan(places.by_row[rows]).any(axis=1)]
        if len(set(times.by_row[rows])) == len(rows) and (located == located[:1]).all():
            merged[alike] = max(alike, key=lambda i: len(rows_of[i]))
            examples.append(" and ".join(shown(sites.names[i]) for i in alike[:2]))
    if examples:
        notes.append(f"Spellings such as {examples[0]} were read as one site.")
    return replace(sites, by_row=merged[sites.by_row])


def rows_by_code(codes: np.ndarray) -> list[np.ndarray]:
    """For each code from 0 up, the rows that have it, in order."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """The first position whose key came before, and where it came before."""
    _, first, key = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) == len(keys):
        return None
    again = int(np.argmax(first[key] != np.arange(len(keys))))
    return again, int(first[key[again]])
