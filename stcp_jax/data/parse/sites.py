"""Which site each row is about: by one column, by several, or by its coordinates."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stcp_jax.data.parse.names import Names, loose_name
from stcp_jax.data.table import Column, combinations, rows_by_code, side_by_side
from stcp_jax.errors import shown

SAME_DEGREES = 1e-4  # about 10 m: rounding or a new survey, not a move
# FIPS codes have these many digits, also where an export has lost their zeros.
_WIDTHS = {r"county|cnty": 3, r"state|^stfips|^stfp": 2}


def same_place_within(coordinates: np.ndarray, projected: bool) -> float:
    """How far two statements of one location may differ. A projection's unit is not known."""
    known = coordinates[~np.isnan(coordinates).any(axis=1)]
    if not projected or not len(known):
        return SAME_DEGREES
    size = max(1e-4 * np.ptp(known, axis=0).max(), 1e-7 * np.abs(known).max())
    return float(np.clip(size, 1e-6, 1.0))


def join_site(columns: Sequence[Column]) -> Column:
    """Codes run together, so 01 and 001 is 01001. Words are joined with a comma."""
    if len(columns) == 1:
        return columns[0]
    digits = [_padded(column) for column in columns]
    are_codes = all(column is not None for column in digits)
    together = side_by_side([*filter(None, digits)] if are_codes else columns)
    mark = "" if are_codes else ", "
    return replace(together, cells=[mark.join(t) if all(t) else "" for t in together.cells])


def _padded(column: Column) -> Column | None:
    texts = [text.removesuffix(".0") for text in column.texts()]
    if not all(re.fullmatch("[0-9]*", text) for text in texts):
        return None
    usual = (n for header, n in _WIDTHS.items() if re.search(header, column.name.casefold()))
    width = max(next(usual, 0), *map(len, texts))
    return replace(column, cells=[text and text.zfill(width) for text in texts])


def alike_spellings(sites: Names, times: np.ndarray, groups: Names | None) -> list[list[int]]:
    """Sets of names, such as Albany and ALBANY, that could be one site: they never share a time."""
    spellings: dict[str, list[int]] = {}
    for position, name in enumerate(sites.names):
        spellings.setdefault(loose_name(name), []).append(position)
    if len(spellings) == len(sites.names):
        return []
    rows_of = rows_by_code(sites.by_row)

    def never_together(alike: list[int]) -> bool:
        rows = np.concatenate([rows_of[i] for i in alike])
        if len(set(times[rows])) == len(rows):
            return True
        if groups is None:
            return False
        group = groups.by_row[rows]
        meet = len(combinations(group, sites.by_row[rows])[0]) > len(set(group))
        return meet and len(combinations(group, times[rows])[0]) == len(rows)

    return [alike for alike in spellings.values() if len(alike) > 1 and never_together(alike)]


def merge_spellings(
    sites: Names,
    spellings: list[list[int]],
    coordinates: np.ndarray,
    within: float,
    notes: list[str],
) -> Names:
    """Each set of `spellings` becomes its commonest, unless they lie apart."""
    if not spellings:
        return sites
    rows_of = rows_by_code(sites.by_row)
    merged, examples = np.arange(len(sites.names)), []
    for alike in spellings:
        given = coordinates[np.concatenate([rows_of[i] for i in alike])]
        located = given[~np.isnan(given).any(axis=1)]
        if (np.abs(located - located[:1]) <= within).all():
            merged[alike] = max(alike, key=lambda i: len(rows_of[i]))
            examples.append(" and ".join(shown(sites.names[i]) for i in alike[:2]))
    if examples:
        notes.append(f"Spellings such as {examples[0]} were read as one site.")
    return replace(sites, by_row=merged[sites.by_row])
