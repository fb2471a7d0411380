"""netCDF files and xarray objects to a table, by the CF conventions."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from stcp_jax.data import limits
from stcp_jax.data.formats.frames import read_frame
from stcp_jax.data.table import Table, as_written, header_key, header_keys
from stcp_jax.errors import InputError, one_line, shown

# What netCDF puts in a cell that was never written. Bytes have none that readers may assume.
_DEFAULT_FILLS = {"i2": -32_767, "u2": 65_535, "i4": -2_147_483_647, "u4": 4_294_967_295}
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
    decoded = {name: _decoded(name, v, source) for name, v in data.variables.items()}
    changed = {name: v for name, v in decoded.items() if v is not None}
    data = data.assign_coords({name: v for name, v in changed.items() if name in data.coords})
    data = data.assign({name: v for name, v in changed.items() if name in data.data_vars})
    return read_frame(data.to_dataframe(), source)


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


def _decoded(name: Any, variable: xr.Variable, source: str) -> xr.Variable | None:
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
    absent = np.zeros(stored.shape, dtype=bool)
    for fill in fills:
        with suppress(ValueError):  # a fill value in words
            absent |= np.isin(
                stored, fill.astype(stored.dtype if stored.dtype.kind == "f" else float)
            )
    if str(attrs.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i":
        stored = stored.astype(stored.dtype.str.replace("i", "u"))
    else:
        absent |= _outside_valid_range(stored, attrs, is_packed)
    if is_packed:
        scale, offset = (
            float(as_written(np.ravel(attrs.get(key, default))[0]))
            for key, default in (("scale_factor", 1.0), ("add_offset", 0.0))
        )
        # Rounded well below one packed unit, so that 7 × 0.1 still equals a cut at 0.7.
        digits = 9 - math.floor(math.log10(abs(scale) or 1))
        stored = np.round(stored.astype(float) * scale + offset, digits)
    return xr.Variable(variable.dims, np.where(absent, np.nan, stored) if absent.any() else stored)


def _outside_valid_range(stored: np.ndarray, attrs: Any, is_packed: bool) -> np.ndarray:
    ends = attrs.get(
        "valid_range", (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf))
    )
    given = [
        np.asarray(attrs[key]) for key in ("valid_range", "valid_min", "valid_max") if key in attrs
    ]
    # CF gives the range in packed units. One of another type is in the unpacked units, or in words.
    kinds = ("iu" if stored.dtype.kind in "iu" else "") if is_packed else "iuf"
    if np.size(ends) != 2 or any(end.dtype.kind not in kinds for end in given):
        return np.zeros(stored.shape, dtype=bool)
    return (stored < ends[0]) | (stored > ends[1])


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
