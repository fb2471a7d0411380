"""Numbers that stand for no data: the fill values of gridded formats, and codes such as -999."""

import re
from collections.abc import Collection

import numpy as np

from stcp_jax.data.table import Column, Table, text_of
from stcp_jax.errors import listed, shown

_BYTE_ENDS = (-128, -127, 127, 255)  # ordinary measurements too, so they only get a warning
_SHORT_ENDS = (-32_768, -32_767, 32_767, 65_535)
# Of either sign, and as exports round them: the ends of the 32-bit integers, and GrADS's.
_LARGE = (2.0**31, 2.0**32, 9.99e8)
# netCDF's default; those of CMIP, GRIB and their kin; the ends of the 64-bit and float types.
_HUGE = (9.96921e36, 1e20, 1e30, 1e35, 1e36, 1e37, 1e38, 9.999e20, 9.99e33, 1.70141e38)
_TYPE_ENDS = (2.0**63, 2.0**64, 3.4028235e38, 1.797e308)


def _is_fill(numbers: np.ndarray) -> np.ndarray:
    found = np.isin(numbers, _SHORT_ENDS)
    for fills, rounding in ((_LARGE, 2e-6), (_HUGE + _TYPE_ENDS, 1e-3)):
        for fill in fills:
            found |= np.abs(np.abs(numbers) - fill) <= fill * rounding
    return found


def without_fills(
    numbers: np.ndarray, column: Column, table: Table, real: Collection[float] = ()
) -> np.ndarray:
    """NaN in place of fill values far beyond the rest, and a warning of any that may be one."""
    name = shown(column.name)
    is_real = np.isclose(numbers[:, None], list(real), rtol=1e-5, atol=0).any(axis=1)
    known = _is_fill(numbers) & ~is_real
    rest = numbers[~known & ~np.isnan(numbers)]
    low, high = (rest.min(), rest.max()) if len(rest) else (0, 0)
    half = numbers / 2
    is_far = known & np.where(numbers > 0, half > high, half < low)
    if fills := [
        f"{fill:{'.0f' if abs(fill) < 1e10 else 'g'}}" for fill in np.unique(numbers[is_far])
    ]:
        table.notes.append(
            f"Column {name} holds the fill value {listed(fills)}, which was read as no data in "
            f"{is_far[column.codes].sum():,} of its cells. If it is a measurement, keep it with "
            f"--recode {fills[0]}={fills[0]}."
        )
    numbers = np.where(is_far, np.nan, numbers)
    seen = np.unique(numbers[~np.isnan(numbers) & ~is_real])
    for extreme, neighbour in [seen[:2], seen[:-3:-1]] if len(seen) > 1 else []:
        if _may_be_code(extreme, neighbour):
            table.notes.append(
                f"Column {name} holds {text_of(extreme)}, which was read as a number. If it means "
                f"no data, give --missing={text_of(extreme)}, which discards its cells."
            )
    return numbers


def _may_be_code(extreme: float, neighbour: float) -> bool:
    if _is_fill(np.array(extreme)):
        apart = 1.0
    elif extreme in _BYTE_ENDS:
        apart = 1.25
    elif re.fullmatch(r"-99+(\.9+)?|999+(\.9+)?", text_of(extreme)):
        apart = 2.0
    else:
        return abs(extreme) >= 1e15 and abs(extreme) / 1e9 > abs(neighbour)
    return abs(extreme) / apart > abs(neighbour) or extreme < 0 <= neighbour
