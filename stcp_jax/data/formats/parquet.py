"""A Parquet file to a table."""

import io
import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from stcp_jax.data import limits
from stcp_jax.data.formats.frames import table_from_frame
from stcp_jax.data.table import Table, header_key
from stcp_jax.errors import InputError, one_line, shown


def read_parquet(content: bytes, expected: Sequence[str], source: str) -> Table:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError as error:
        raise InputError(f"Reading {source} needs: pip install 'stcp-jax[parquet]'.") from error
    try:
        schema = parquet.read_schema(io.BytesIO(content))
        geometry, about = _geometry(schema)
        nested = [field.name for field in schema if pyarrow.types.is_nested(field.type)]
        nested = [name for name in nested if (name, about.get("encoding")) != (geometry, "point")]
        for name in (name for name in nested if header_key(name) in map(header_key, expected)):
            raise InputError(f"{source}: column {shown(name)} holds lists or structs, not values.")
        flat = [field for field in schema if field.name not in nested]
        names = [field.name for field in flat]
        _require_size(parquet.read_metadata(io.BytesIO(content)), set(names), source)
        # As dictionaries, long texts that repeat are not expanded.
        plain = [f.name for f in flat if f.type in ("string", "large_string", "binary")]
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=plain)
        frame = file.read(names if nested else None).to_pandas()
        unordered = _saved_as_ordered(schema)
    except InputError:
        raise
    except (
        pyarrow.ArrowException,
        OSError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
    ) as error:
        raise InputError(f"{source} is not a readable Parquet file ({one_line(error)}).") from error
    table = table_from_frame(frame, source)
    table.crs = about.get("crs")
    table.columns.sort(key=lambda column: column.name != geometry)  # the first one is used
    table.columns = [
        replace(column, lost_order=True)
        if column.name in unordered and not column.order
        else column
        for column in table.columns
    ]
    return table


def _geometry(schema: Any) -> tuple[str | None, dict[str, Any]]:
    """GeoParquet's main column of geometries, and what the file says about it."""
    geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
    name = geo.get("primary_column")
    return name, geo.get("columns", {}).get(name, {})


def _require_size(about: Any, names: set[str], source: str) -> None:
    limits.require_shape(about.num_rows, len(names), source)
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    chunks = (group.column(i) for group in groups for i in range(group.num_columns))
    read = [chunk for chunk in chunks if chunk.path_in_schema in names]
    limits.require_bytes(sum(chunk.total_uncompressed_size for chunk in read), source)
    limits.require_at_most(limits.MAX_FIELDS, sum(c.num_values for c in read), "fields", source)


def _saved_as_ordered(schema: Any) -> set[str]:
    """pandas notes that a categorical was ordered. The order itself is kept for text alone."""
    columns = (schema.pandas_metadata or {}).get("columns", [])
    return {c["name"] for c in columns if (c.get("metadata") or {}).get("ordered")}
