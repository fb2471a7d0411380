"""pandas and xarray objects, and Parquet files, to a table."""

import io
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stcp_jax.data import limits
from stcp_jax.data.errors import InputError, one_line, shown
from stcp_jax.data.table import Column, Table, header_key, header_keys, text_of


def read_object(data: Any, expected: Sequence[str], source: str) -> Table:
    if type(data).__module__.startswith("xarray"):
        data = _flatten(data, expected, source)
    elif isinstance(data, pd.Series):
        data = data.to_frame("level" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"Expected a path, or a pandas or xarray object, not {type(data).__name__}."
        )
    index = data.index

    def place(row: int) -> str:
        label = index[row : row + 1].tolist()[0]
        return f"{source}, row {label if isinstance(label, int) else shown(label)}"

    return _table(data, place, source)


def read_parquet(content: bytes, source: str) -> Table:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError as error:
        raise InputError(f"Reading {source} needs: pip install 'stcp-jax[parquet]'.") from error
    try:
        about = parquet.read_metadata(io.BytesIO(content))
        limits.require_shape(about.num_rows, about.num_columns, source)
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        limits.require_bytes(sum(group.total_byte_size for group in groups), source)
        values = sum(g.column(i).num_values for g in groups for i in range(g.num_columns))
        limits.require_at_most(limits.MAX_FIELDS, values, "fields", source)
        # As dictionaries, long texts that repeat are not expanded.
        schema = parquet.read_schema(io.BytesIO(content))
        plain = [field.name for field in schema if not pyarrow.types.is_dictionary(field.type)]
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=plain)
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"{source} is not a readable Parquet file ({one_line(error)}).") from error
    return _table(frame, lambda row: f"{source}, row {row + 1}", source)


def _flatten(data: Any, expected: Sequence[str], source: str) -> pd.DataFrame:
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name="level" if data.name is None else data.name)
    # Other variables may have other dimensions, which would repeat every row.
    wanted = {key for name in expected for key in header_keys(name)}
    data = data[[n for n in data.data_vars if header_key(n) in wanted] or list(data.data_vars)]
    if not data.sizes:
        raise InputError(f"{source} has no dimensions.")
    limits.require_shape(math.prod(data.sizes.values()), len(data.variables), source)
    return data.to_dataframe()


def _table(frame: pd.DataFrame, place: Callable[[int], str], source: str) -> Table:
    if frame.empty:
        raise InputError(f"{source} has no rows.")
    limits.require_shape(len(frame), len(frame.columns), source)
    named = [
        (name, frame.index.get_level_values(i))
        for i, name in enumerate(frame.index.names)
        if name is not None and name not in list(frame.columns)
    ]
    return Table(source, [_column(name, cells, place) for name, cells in [*named, *frame.items()]])


def _column(name: Any, cells: Any, place: Callable[[int], str]) -> Column:
    ordered = isinstance(cells.dtype, pd.CategoricalDtype) and cells.dtype.ordered
    try:
        codes, distinct = pd.factorize(cells)
    except (TypeError, NotImplementedError):  # lists or other unhashable cells
        codes, distinct = pd.factorize(np.array([str(cell) for cell in cells], dtype=object))
    if distinct.dtype == np.float32:
        # By way of text, so that a stored 0.7 still equals a cut at 0.7.
        distinct = np.asarray(distinct).astype(str).astype(float)
    values = distinct.tolist()
    if (codes < 0).any():
        codes = np.where(codes < 0, len(values), codes)
        values.append(None)
    order = tuple(cells.dtype.categories) if ordered else ()
    return Column(text_of(name), values, codes, place, order)
