"""Tables with coordinates and no column of sites, in which each location is a site."""

from dataclasses import replace

import numpy as np

from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.levels import NAME_LEVELS, parse_levels
from stcp_jax.data.parse.names import parse_names
from stcp_jax.data.parse.places import parse_coordinates
from stcp_jax.data.parse.sites import join_site, same_place_within
from stcp_jax.data.table import Column, Table, side_by_side
from stcp_jax.errors import InputError

_UNPLACED = "gives no location, and no column names the sites; name one with --site"


def with_located_sites(table: Table, options: ReadOptions) -> tuple[Table, np.ndarray]:
    """The table with a column of sites, and without locations that never have data, as at sea.

    Also gives the rows that it kept.
    """
    observed = parse_levels(table.column(options.response, NAME_LEVELS), table, options).by_row > 0
    axes = table.parts(options.axes)
    written = side_by_side(axes)
    kept = np.isin(written.codes, written.codes[observed]) | ~observed.any()
    if not kept.all():
        count = len(written.cells) - len(np.unique(written.codes[kept]))
        table.notes.append(f"{count:,} of the locations never have data, and were left out.")
        table = table.take(np.flatnonzero(kept))
        axes = table.parts(options.axes)
    if any("" in axis.texts() for axis in axes):
        axis = next(axis for axis in axes if "" in axis.texts())
        raise axis.error(axis.texts().index(""), _UNPLACED)
    coordinates = parse_coordinates(axes, table, parse_names(join_site(axes), "site"), options)
    if (unplaced := np.isnan(coordinates).any(axis=1)).any():
        raise InputError(f"{axes[0].place(int(unplaced.argmax()))}: the row {_UNPLACED}.")
    named = (options.response, *options.covariates, *options.varying)
    known = [*axes, *table.parts(options.time), *map(table.find, named)]
    if any(len(column.cells) > 1 for column in table.columns if column not in known):
        table.notes.append(
            f"{table.source} has no column 'site', so each location is a site, named by its "
            "coordinates. If another column names the sites, give it as --site."
        )
    site = _name_locations(coordinates, options.x is not None, axes[0])
    return replace(table, columns=[site, *table.columns]), np.flatnonzero(kept)


def _name_locations(coordinates: np.ndarray, projected: bool, like: Column) -> Column:
    """A column that names each location by its coordinates, as for the cells of a grid."""
    tolerance, axes = same_place_within(coordinates, projected) / 5, []
    for values in coordinates.T:
        distinct, codes = np.unique(values, return_inverse=True)
        starts = np.r_[True, np.diff(distinct) > tolerance]
        cells = [f"{value + 0.0:.10g}" for value in distinct[starts]]
        axes.append(Column("", cells, (np.cumsum(starts) - 1)[codes], like.place))
    together = side_by_side(axes)
    return replace(together, name="site", cells=[", ".join(pair) for pair in together.cells])
