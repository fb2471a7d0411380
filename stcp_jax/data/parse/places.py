"""Where each row is: from the table itself, a table of sites, or boundaries."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stcp_jax.data.formats.sources import read_table
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.panel import Outline
from stcp_jax.data.parse.boundaries import read_boundaries
from stcp_jax.data.parse.choices import leave_out
from stcp_jax.data.parse.geometries import with_coordinates
from stcp_jax.data.parse.matching import Wanted, match_sites
from stcp_jax.data.parse.names import Names
from stcp_jax.data.parse.numbers import number_in, parse_numbers
from stcp_jax.data.parse.sites import same_place_within
from stcp_jax.data.table import Column, Table, possible_names, text_of
from stcp_jax.errors import InputError, listed, shown

HOW_TO_LOCATE = (
    "Name the coordinates with --lat and --lon (or --x and --y), or give --sites or --boundaries. "
    "For sites that have no places, give --no-coordinates."
)
_DEGREES = re.compile(
    r"(?P<before>[NSEW]?) ?(?P<sign>[-+−]?)(?P<degrees>\d+(?:[.,]\d+)?) ?[°º]? ?"
    r"(?:(?P<minutes>\d+(?:[.,]\d+)?) ?['′’] ?)?(?:(?P<seconds>\d+(?:[.,]\d+)?) ?[\"″”] ?)?"
    r"(?P<after>[NSEW]?)"
)


@dataclass(frozen=True)
class Places:
    by_row: np.ndarray  # (row, 2); NaN where a row does not say
    projected: bool
    problem: str | None = None  # why there are no coordinates, which a lone site does not need
    source: str = ""  # the other file that they came from
    outline: Callable[[int], Outline] | None = None  # of a row's site


def join_sites(wanted: Wanted, options: ReadOptions, notes: list[str]) -> Table:
    """The table of sites, with a row for each row of the data."""
    expected = [*possible_names(options.site_key or options.site), *options.axes]
    others = [*options.covariates, *options.varying]
    table = read_table(options.sites, expected, replace(options, sheet=None), "The table of sites")
    table = with_coordinates(table, options)
    keys = {c.name: np.array(c.texts(), dtype=object)[c.codes].tolist() for c in table.columns}
    key, entries = match_sites(wanted, keys, options, table.source)
    if absent := wanted.among(not found for found in entries):
        raise InputError(
            f"{table.source} has no row for {len(absent):,} of the sites in its column "
            f"{shown(key)}: {listed(absent)}; {leave_out(options, absent[0])}."
        )
    axes = [] if options.no_coordinates else list(filter(None, map(table.find, options.axes)))
    for site, found in zip(wanted.names, entries, strict=True):
        for column in [*axes, *filter(None, map(table.find, others))] if len(found) > 1 else []:
            texts = [keys[column.name][row] for row in found]
            same = _is_near if column in axes else lambda one, other, _: one == other
            agree = [same(text, texts[0], options.x is not None) for text in texts]
            if not all(agree):
                raise InputError(
                    f"{column.place(found[agree.index(False)])}: site {shown(site)} is listed "
                    f"again with another {shown(column.name)}, after {column.place(found[0])}; "
                    "if two columns name a site, give both, as in --site STATE,COUNTY."
                )
    notes += table.notes
    rows = np.array([found[0] for found in entries])[wanted.by_row]
    return replace(table.take(rows), notes=notes)


def _is_near(one: str, other: str, projected: bool) -> bool:
    pair = np.array([[number_in(t) or number_in(t, ",")] for t in (one, other)], dtype=float)
    return one == other or np.ptp(pair) <= same_place_within(pair, projected)


def parse_places(
    table: Table,
    joined: Table | None,
    sites: Names,
    options: ReadOptions,
    wanted: Wanted | None = None,
) -> Places:
    """Coordinates that are written down come before centroids."""
    if options.no_coordinates:
        return Places(np.full((len(sites.by_row), 2), np.nan), False, "There are no places.")
    holders = [table] if joined is None else [joined, table]
    holder = next((h for h in holders if any(map(h.find, options.axes))), holders[0])
    source = "" if holder is table else holder.source
    is_named = options.axes != ("lat", "lon")
    try:
        columns = [holder.column(name, HOW_TO_LOCATE) for name in options.axes]
    except InputError as error:
        if is_named or any(holder.find(name) for name in options.axes):
            raise
        places = Places(np.full((len(sites.by_row), 2), np.nan), False, error.args[0])
    else:
        coordinates = parse_coordinates(columns, holder, sites, options)
        places = Places(coordinates, options.x is not None, source=source)
    if options.boundaries is None:
        return places

    wanted = wanted or Wanted.of(sites)
    found, entry = read_boundaries(wanted, options, table.notes), wanted.by_row

    def outline(row: int) -> Outline:
        return found.outlines[entry[row]]

    if places.problem:
        return Places(found.centres[entry], found.projected, source=found.source, outline=outline)
    if found.projected != places.projected:
        raise InputError(
            f"Only one of {found.source} and the coordinates in {holder.source} is in degrees."
        )
    if absent := wanted.among(not shape for shape in found.outlines):
        table.notes.append(f"{found.source} has no outline for {listed(absent)}.")
    return replace(places, outline=outline)


def parse_coordinates(
    columns: list[Column], table: Table, sites: Names, options: ReadOptions
) -> np.ndarray:
    if options.x is None:
        axes = [parse_degrees(columns[i], table, sites, c) for i, c in enumerate(("NS", "EW"))]
    else:
        axes = [parse_numbers(column, table)[column.codes] for column in columns]
    return np.column_stack(axes)


def parse_degrees(column: Column, table: Table, sites: Names, compass: str) -> np.ndarray:
    """The latitude (`compass` "NS") or longitude ("EW") in each row."""
    bounds = (-90, 90) if compass == "NS" else (-180, 360)
    cells = [_angle(cell, compass) for cell in column.cells]
    degrees = parse_numbers(replace(column, cells=cells), table)[column.codes]
    outside = (degrees < bounds[0]) | (degrees > bounds[1])
    if outside.any():
        named = listed(sites.names[i] for i in np.unique(sites.by_row[outside]))
        raise column.error(
            column.codes[outside.argmax()],
            f"is not a {'latitude' if compass == 'NS' else 'longitude'} from {bounds[0]} to "
            f"{bounds[1]} (out of range: {named}); latitude and longitude may be swapped, or "
            "projected, which needs --x and --y",
        )
    return degrees


def _angle(cell: Any, compass: str) -> Any:
    """Reads 42.5, 42,500 (degrees have no thousands) and 42°30'N. Other cells stay as they are."""
    match = _DEGREES.fullmatch(text_of(cell).upper()) if isinstance(cell, str) else None
    if match is None:
        return cell
    letter = match["before"] + match["after"]
    if letter not in ("", *compass) or (letter and match["sign"]):
        return cell
    parts = (match[name] or "0" for name in ("degrees", "minutes", "seconds"))
    size = sum(float(part.replace(",", ".")) / 60**i for i, part in enumerate(parts))
    return -size if letter == compass[1] or match["sign"] in ("-", "−") else size
