"""A pandas object to a table."""

from collections.abc import Callable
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
        raise InputError(
            f"Expected a path, or a pandas or xarray object, not {type(data).__name__}."
        )
    index = data.index

    def place(row: int) -> str:
        label = index[row : row + 1].tolist()[0]
        if isinstance(label, tuple):
            label = ", ".join(map(text_of, label))
        return f"{source}, row {label if isinstance(label, int) else shown(label)}"

    return table_from_frame(data, source, place)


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
    """netCDF and old Parquet files keep names as bytes."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
