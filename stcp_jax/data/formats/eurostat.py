"""Eurostat's bulk files, whose first column packs several: freq,unit,geo\\TIME_PERIOD."""

import re
from collections.abc import Iterator, Sequence

from stcp_jax.data.errors import InputError
from stcp_jax.data.formats.rows import Row
from stcp_jax.data.table import header_key

_PACKED_HEADER = re.compile(r'"?(\w+(?:,\w+)*)\\\w+"? *([\t;,])')


def packed_delimiter(text: str) -> str | None:
    """What separates the columns, if `text` is such a file."""
    header = _PACKED_HEADER.match(text)
    return header[2] if header else None


def unpacked(rows: Iterator[Row], expected: Sequence[str], source: str) -> Iterator[Row]:
    """The rows with a column for each packed name, and the packed one if it is asked for."""
    number, (packed, *times) = next(rows)
    names = packed.partition("\\")[0].split(",")
    whole = int(header_key(packed) in map(header_key, expected))
    yield number, [packed] * whole + names + times
    for number, cells in rows:
        parts = cells[0].split(",") if cells else []
        if len(parts) == len(names):
            yield number, [*cells[:whole], *parts, *cells[1:]]
        elif any(cells[1:]):
            raise InputError(
                f"{source}, row {number}: the first cell packs {len(parts)} values under a header "
                f"that packs {len(names)}."
            )
        else:
            yield number, cells
