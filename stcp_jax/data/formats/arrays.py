"""netCDF files and xarray objects to a table, by the CF conventions."""

import io
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from stcp_jax.data import limits
from stcp_jax.data.formats.frames import read_frame
from stcp_jax.data.table import Table, as_written, header_key, header_keys
from stcp_jax.errors import InputError, one_line, shown

# What netCDF puts in a cell that was never written. Bytes have none that readers may assume.
_DEFAULT_FILLS = {"i2": -32_767, "u2": 65_535, "i4": -2_147_483_647, "u4": 4_294_967_295}
_MOST_FLAGS = 10
_AXIS_UNITS = {"lat": r"degrees?_?n(orth)?", "lon": r"degrees?_?e(ast)?", "time": r"\w+ since .*"}
_PLACE_KEYS = {"site", *header_keys("lat"), *header_keys("lon")}
_BY_CALENDAR = re.compile(r"(month|year)s? since (\d{1,4})-(\d\d?).*")


def read_netcdf(content: bytes, expected: Sequence[str], source: str) -> Table:
    engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            xr.open_dataset(io.BytesIO(content), engine=engine, decode_cf=False) as dataset,
        ):
            if not dataset.variables:
                raise InputError(
                    f"{source} has no variable outside its groups. Open the group with "
                    "xarray.open_dataset(FILE, group=NAME), and save it with to_netcdf."
                )
            return read_array(dataset, expected, source)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the engines let through whatever their parsers raise
        raise InputError(
            f"{source} is not a readable netCDF or HDF5 file ({one_line(error)})."
        ) from error


def read_array(data: Any, expected: Sequence[str], source: str) -> Table:
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="level" if data.name is None else data.name)
    if not isinstance(data, xr.Dataset):
        raise InputError(f"Expected a Dataset or a DataArray, not {type(data).__name__}.")
    data = _with_usual_axes(data, expected)
    data = _wanted(
        xr.decode_cf(data, mask_and_scale=False, decode_times=False, decode_timedelta=False),
        expected,
    )
    if not data.sizes:
        raise InputError(f"{source} has no dimensions.")
    limits.require_shape(math.prod(data.sizes.values()), len(data.variables), source)
    notes: list[str] = []
    decoded = {name: _decoded(name, v, source, notes) for name, v in data.variables.items()}
    changed = {name: v for name, v in decoded.items() if v is not None}
    data = data.assign_coords({name: v for name, v in changed.items() if name in data.coords})
    data = data.assign({name: v for name, v in changed.items() if name in data.data_vars})
    table = read_frame(data.to_dataframe(), source)
    table.notes += notes
    return table


def _with_usual_axes(data: xr.Dataset, expected: Sequence[str]) -> xr.Dataset:
    """Gives the name lat, lon or time to the one variable that CF marks as that, if none has it."""
    present, asked = set(map(header_key, data.variables)), set(map(header_key, expected))
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    for axis, units in _AXIS_UNITS.items():
        marked = [
            name
            for name, variable in data.variables.items()
            if name not in bounds
            if re.fullmatch(units, str(variable.attrs.get("units")).lower())
            or (axis == "time" and variable.dtype.kind == "M" and variable.ndim == 1)
        ]
        is_free = axis in expected and present.isdisjoint(header_keys(axis))
        if is_free and len(marked) == 1 and header_key(marked[0]) not in asked:
            data = data.assign_coords({axis: data[marked[0]].variable.to_base_variable()})
    return data


def _wanted(data: xr.Dataset, expected: Sequence[str]) -> xr.Dataset:
    """Other variables may have other dimensions, which would repeat every row."""
    keys = {key for name in expected for key in header_keys(name)}
    asked = [name for name in data.data_vars if header_key(name) in keys]
    if any(data[name].ndim > 1 for name in asked):
        # The axes stay even if no variable that was asked for has them, as after a misspelling.
        return data[asked + [name for name in data.coords if header_key(name) in keys]]
    # With the fields that could be meant, the error that follows can list their names.
    widest = max((variable.ndim for variable in data.data_vars.values()), default=0)
    fields = [name for name, variable in data.data_vars.items() if variable.ndim == widest]
    is_series = any(header_key(name) not in _PLACE_KEYS for name in asked)
    return data[asked if is_series else [*dict.fromkeys(asked + fields)]]


def _decoded(name: Any, variable: xr.Variable, source: str, notes: list[str]) -> xr.Variable | None:
    """The dates or the measurements that stored numbers stand for; None if they need nothing."""
    attrs = variable.attrs
    if variable.dtype.kind not in "iuf":
        return None
    if " since " in str(attrs.get("units")):
        return _dates(name, variable, source)
    is_packed = "scale_factor" in attrs or "add_offset" in attrs
    if not is_packed and not any(re.search("valid_|fill|missing", str(k), re.I) for k in attrs):
        return None
    stored = variable.values
    fills = [np.ravel(attrs[key]) for key in ("_FillValue", "missing_value") if key in attrs]
    if is_packed and not fills:  # once scaled, it would look like a measurement
        fills = [np.ravel(_DEFAULT_FILLS.get(stored.dtype.str[1:], np.nan))]
    # xarray may have unpacked the values already, and then leaves the range as it was stored.
    packing = _Packing.of(stored.dtype, attrs if is_packed else {**variable.encoding, **attrs})
    raw = stored.astype(packing.meant) if stored.dtype.kind in "iu" else stored
    absent = np.zeros(stored.shape, dtype=bool)
    for fill in fills:
        with suppress(ValueError):  # a fill value in words
            fill = fill.astype(stored.dtype if stored.dtype.kind == "f" else float)
            absent |= np.isin(stored, fill) | np.isin(raw, fill)
    values = packing.unpacked(raw) if is_packed else raw
    if packing.scale is not None and not is_packed:
        raw = packing.packed(raw)
    outside, doubt = _outside_valid_range(raw, ~absent & ~np.isnan(values), attrs, packing)
    if doubt:
        notes.append(f"{source}: {shown(name)} is packed, and its valid range {doubt}.")
    absent |= outside
    return xr.Variable(variable.dims, np.where(absent, np.nan, values) if absent.any() else values)


class _Packing(NamedTuple):
    stored: np.dtype
    meant: np.dtype  # the same, unless `_Unsigned` changes its sign
    scale: float | None  # None if the values are stored as they are
    offset: float

    @classmethod
    def of(cls, dtype: np.dtype, attrs: Mapping[Any, Any]) -> Self:
        stored = np.dtype(attrs.get("dtype", dtype)) if dtype.kind == "f" else dtype
        kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower(), stored.kind)
        meant = np.dtype(f"{kind}{stored.itemsize}") if stored.kind in "iu" else stored
        scale, offset = (
            float(as_written(np.ravel(attrs.get(key, default))[0]))
            for key, default in (("scale_factor", 1.0), ("add_offset", 0.0))
        )
        is_packed = "scale_factor" in attrs or "add_offset" in attrs
        return cls(stored, meant, scale if is_packed else None, offset)

    def unpacked(self, raw: np.ndarray) -> np.ndarray:
        # Rounded well below one packed unit, so that 7 × 0.1 still equals a cut at 0.7.
        digits = 9 - math.floor(math.log10(abs(self.scale or 1)))
        return np.round(raw.astype(float) * (self.scale or 0) + self.offset, digits)

    def packed(self, values: np.ndarray) -> np.ndarray:
        raw = (values.astype(float) - self.offset) / (self.scale or 1)
        return raw.round() if self.stored.kind in "iu" else raw


def _outside_valid_range(
    raw: np.ndarray, has_data: np.ndarray, attrs: Any, packing: _Packing
) -> tuple[np.ndarray, str]:
    """Which cells lie outside it, and how it was read if that is in doubt."""
    apart = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
    pair = np.ravel(attrs["valid_range"]) if "valid_range" in attrs else apart
    given = [np.ravel(end)[0] for end in pair]
    if len(given) != 2 or any(end.dtype.kind not in "iuf" for end in given):  # as in words
        return np.zeros(raw.shape, dtype=bool), ""
    is_recast = packing.meant != packing.stored
    ends = np.array(
        [
            end.astype(packing.meant) if is_recast and end.dtype == packing.stored else end
            for end in given
        ],
        dtype=float,
    )
    if is_recast and ends[1] < min(ends[0], 0):  # written signed, in a wider type
        ends[1] += 2 ** (8 * packing.stored.itemsize)

    def outside(low: float, high: float) -> np.ndarray:
        return has_data & ((raw < low) | (raw > high))

    is_float = any(end.dtype.kind == "f" and np.isfinite(end) for end in given)
    if packing.scale is None or not is_float or packing.stored.kind == "f":
        return outside(*ends), ""
    # CF gives the range in packed units and type. One of floats is mostly in unpacked units.
    repacked = np.sort(packing.packed(ends))
    as_packed, as_unpacked = outside(*ends), outside(*repacked)
    if (as_packed == as_unpacked).all():
        return as_packed, ""
    is_packed = _is_in_packed_units(ends, repacked, raw[has_data], packing.meant)
    chosen = as_packed if is_packed else as_unpacked
    return chosen, (
        f"of floats was taken in {'packed' if is_packed else 'unpacked'} units, which leaves "
        f"{chosen.sum():,} of its cells as no data; --missing names further codes"
    ) * bool(is_packed or as_packed.sum() < has_data.sum() / 2)


def _is_in_packed_units(
    ends: np.ndarray, repacked: np.ndarray, raw: np.ndarray, dtype: np.dtype
) -> bool:
    """Whether most values fit it so, and the others are a few flags or the type rules it out."""
    low, high = ends
    inside = (raw >= low) & (raw <= high)
    if (ends[np.isfinite(ends)] % 1).any() or not inside.any():
        return False
    reach = np.abs(repacked[np.isfinite(repacked)]).max()
    if reach > 2 * np.iinfo(dtype).max:
        return bool(inside.mean() > 0.5 or len(np.unique(raw[~inside])) <= _MOST_FLAGS)
    flags = np.unique(raw[~inside & (raw >= repacked[0]) & (raw <= repacked[1])]).astype(float)
    gaps = np.maximum(flags - raw[inside].max(), raw[inside].min() - flags)
    are_apart = (gaps > np.ptp(raw[inside].astype(float)) / 2).all()
    return bool(inside.mean() > 0.5 and 0 < len(flags) <= _MOST_FLAGS and are_apart)


def _dates(name: Any, variable: xr.Variable, source: str) -> xr.Variable:
    units = str(variable.attrs["units"])
    try:
        if start := _BY_CALENDAR.fullmatch(units):  # which xarray leaves undecoded
            months = np.floor(variable.values * (12 if start[1] == "year" else 1) + 1e-6)
            first = np.datetime64(f"{int(start[2]):04}-{int(start[3]):02}")
            if len(np.unique(months)) == months.size:
                dates = (first + months.astype(int)).astype("datetime64[s]")
                return xr.Variable(variable.dims, dates)
        with warnings.catch_warnings(action="ignore"):  # of dates beyond nanoseconds' range
            return xr.decode_cf(xr.Dataset({"dates": variable.to_base_variable()}))[
                "dates"
            ].variable
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{source}: cannot read {shown(name)} as dates in {shown(units)}, with the calendar "
            f"{shown(variable.attrs.get('calendar', 'standard'))}."
        ) from error
