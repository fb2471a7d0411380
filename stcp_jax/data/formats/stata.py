"""A Stata file to a table."""

import io
import warnings

import pandas as pd

from stcp_jax.data.formats.frames import table_from_frame
from stcp_jax.data.table import Table
from stcp_jax.errors import InputError, one_line


def read_stata(content: bytes, source: str) -> Table:
    """Labelled values become their labels, in the order of their codes."""
    notes = []
    try:
        with warnings.catch_warnings(action="ignore"):  # about encodings and leap seconds
            try:
                frame = pd.read_stata(io.BytesIO(content))
            except ValueError:
                frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
                notes.append(f"{source} gives two codes one label, so its codes were read.")
    except Exception as error:  # pandas lets through whatever its parser raises
        raise InputError(f"{source} is not a readable Stata file ({one_line(error)}).") from error
    table = table_from_frame(frame, source)
    table.notes += notes
    return table
