"""Where each row is: from the table itself, a table of sites, or boundaries."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stcp_jax.data.errors import InputError, listed, shown
from stcp_jax.data.formats.sources import read_table
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.panel import Outline
from stcp_jax.data.parse.boundaries import read_boundaries
from stcp_jax.data.parse.names import Names, match_sites
from stcp_jax.data.parse.numbers import parse_numbers
from stcp_jax.data.table import Column, Table, text_of

HOW_TO_LOCATE = (
    "Name the coordinates with --lat and --lon (or --x and --y), or give --sites or --boundaries."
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
    outlines: tuple[Outline, ...] | None = None  # by site


def join_sites(sites: Names, options: ReadOptions, notes: list[str]) -> Table:
    """The table of sites, with a row for each row of the data."""
    expected = [options.site_key or options.site, *options.axes]
    table = read_table(options.sites, expected, replace(options, sheet=None), "The table of sites")
    keys = {c.name: [text_of(c.cells[code]) for code in c.codes] for c in table.columns}
    key, entries = match_sites(sites.names, keys, options.site, options.site_key, table.source)
    if absent := [site for site, found in zip(sites.names, entries, strict=True) if not found]:
        raise InputError(
            f"{table.source} has no row for {len(absent):,} of the sites in its column "
            f"{shown(key)}: {listed(absent)}."
        )
    compared = list(
        filter(None, map(table.find, (*options.axes, *options.covariates, *options.varying)))
    )
    for site, found in zip(sites.names, entries, strict=True):
        for column in compared if len(found) > 1 else []:
            texts = keys[column.name]
            if other := [row for row in found if texts[row] != texts[found[0]]]:
                raise InputError(
                    f"{column.place(other[0])}: site {shown(site)} is listed again with another "
                    f"{shown(column.name)}, after {column.place(found[0])}."
                )
    rows = np.array([found[0] for found in entries])[sites.by_row]
    notes += table.notes
    return replace(table, columns=[column.take(rows) for column in table.columns], notes=notes)


def parse_places(table: Table, joined: Table | None, sites: Names, options: ReadOptions) -> Places:
    """Coordinates that are written down come before centroids."""
    holders = [table] if joined is None else [joined, table]
    holder = next((h for h in holders if any(map(h.find, options.axes))), holders[0])
    source = "" if holder is table else holder.source
    is_named = options.axes != ("lat", "lon")
    try:
        columns = [holder.column(name, HOW_TO_LOCATE) for name in options.axes]
    except InputError as error:
        if is_named or any(holder.find(name) for name in options.axes):
            raise
        places = Places(np.full((len(sites.by_row), 2), np.nan), False, str(error))
    else:
        if options.x is None:
            axes = [parse_degrees(columns[i], holder, sites, c) for i, c in enumerate(("NS", "EW"))]
        else:
            axes = [parse_numbers(column, holder)[column.codes] for column in columns]
        places = Places(np.column_stack(axes), options.x is not None, source=source)
    if options.boundaries is None:
        return places

    found = read_boundaries(sites.names, options, table.notes)
    if places.problem:
        centres = found.centres[sites.by_row]
        return Places(centres, found.projected, source=found.source, outlines=found.outlines)
    if found.projected != places.projected:
        raise InputError(
            f"Only one of {found.source} and the coordinates in {holder.source} is in degrees."
        )
    if absent := [s for s, outline in zip(sites.names, found.outlines, strict=True) if not outline]:
        table.notes.append(f"{found.source} has no outline for {listed(absent)}.")
    return replace(places, outlines=found.outlines)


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
