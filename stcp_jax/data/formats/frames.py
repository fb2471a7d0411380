"""A data frame to a table: of pandas, or of any library that Narwhals or Arrow can read."""

from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from stcp_jax.data import limits
from stcp_jax.data.table import Column, Table, as_written, text_of
from stcp_jax.errors import InputError, shown


def read_frame(data: Any, source: str) -> Table:
    if isinstance(data, pd.Series):
        data = data.to_frame("level" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        return table_from_frame(_in_pandas(data), source)
    index = data.index

    def place(row: int) -> str:
        label = index[row : row + 1].tolist()[0]
        if isinstance(label, tuple):
            label = ", ".join(map(text_of, label))
        return f"{source}, row {label if isinstance(label, int) else shown(label)}"

    table = table_from_frame(data, source, place)
    arrays = (cells.array for _, cells in data.items() if cells.dtype.name == "geometry")
    table.crs = next((array.crs for array in arrays), None)  # GeoPandas's
    return table


def _in_pandas(data: Any) -> pd.DataFrame:
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    if frame is data and hasattr(data, "__arrow_c_stream__") and find_spec("pyarrow"):
        with suppress(TypeError, ValueError):  # a single column
            frame = nw.from_arrow(data, backend="pyarrow")
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    if not isinstance(frame, nw.DataFrame):
        raise InputError(
            "Expected a path, or a table of pandas, Polars, Arrow or xarray, not "
            f"{type(data).__name__}."
        )
    limits.require_shape(*frame.shape, "The table")
    if frame.implementation.is_pyarrow():
        return frame.to_pandas()
    columns: dict[str, Any] = {}  # one by one, since Polars converts a whole frame with pyarrow
    for series in frame.iter_columns():
        if isinstance(series.dtype, nw.Enum):
            order = series.dtype.categories
            columns[series.name] = pd.Categorical(series.to_list(), order, ordered=True)
        elif series.dtype.is_float():
            columns[series.name] = series.to_numpy()
        else:
            columns[series.name] = pd.Series(series.to_list(), dtype=object)
    return pd.DataFrame(columns)


def table_from_frame(
    frame: pd.DataFrame, source: str, place: Callable[[int], str] | None = None
) -> Table:
    """Without `place`, rows are counted from 1."""
    if frame.empty:
        raise InputError(f"{source} has no rows.")
    limits.require_shape(len(frame), len(frame.columns), source)
    named = [
        (name, frame.index.get_level_values(i))
        for i, name in enumerate(frame.index.names)
        if name is not None and name not in list(frame.columns)
    ]
    place = place or (lambda row: f"{source}, row {row + 1}")
    return Table(source, [_column(name, cells, place) for name, cells in [*named, *frame.items()]])


def _column(name: Any, cells: Any, place: Callable[[int], str]) -> Column:
    if hasattr(getattr(cells.dtype, "pyarrow_dtype", None), "ordered"):  # Arrow's categorical
        cells = cells.array.__arrow_array__().to_pandas()
    if cells.dtype.name == "geometry":
        cells = pd.Series([shape and shape.wkb for shape in cells], dtype=object)
    ordered = isinstance(cells.dtype, pd.CategoricalDtype) and cells.dtype.ordered
    try:
        codes, distinct = pd.factorize(cells)
    except (TypeError, NotImplementedError):  # lists or other unhashable cells, and float16
        texts = ["" if cell is pd.NA else str(cell) for cell in _values(cells)]
        codes, distinct = pd.factorize(np.array(texts, dtype=object))
    values = _values(distinct)
    if (codes < 0).any():
        codes = np.where(codes < 0, len(values), codes)
        values.append(None)
    order = tuple(_values(cells.dtype.categories)) if ordered else ()
    return Column(text_of(name), values, codes, place, order)


def _values(cells: Any) -> list[Any]:
    """Python values. `tolist` alone would widen a float32 0.7 to 0.699999988."""
    dtype = cells.dtype
    dtype = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
    dtype = dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype
    dtype = getattr(dtype, "numpy_dtype", dtype)
    values = cells.tolist()
    if dtype in (np.float32, np.float16):
        narrow = np.array([np.nan if value is pd.NA else value for value in values], dtype)
        return narrow.astype(str).astype(float).tolist()
    if dtype == np.dtype(object):
        return [_decoded(v) if isinstance(v, bytes) else as_written(v) for v in values]
    return values


def _decoded(text: bytes) -> str:
    """netCDF and old Parquet files keep names as bytes. A geometry's start with a 0 or a 1."""
    if text.startswith((b"\0", b"\1")):
        return text.hex()
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
