"""Eurostat's bulk files, whose first column packs several: freq,unit,geo\\TIME_PERIOD."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stcp_jax.data.table import Column, header_key

PACKED_HEADER = re.compile(r"(\w{1,30}(?:,\w{1,30}){0,20})\\(?:time[_ ]?period|time|geo)", re.I)


def packed_delimiter(text: str) -> str | None:
    """What separates the columns, if `text` is such a file. The packed commas would mislead."""
    header = re.search(rf'{PACKED_HEADER.pattern}"? *([\t;,])', text[:5000], re.I)
    return header[2] if header else None


def unpacked(column: Column, expected: Sequence[str]) -> list[Column]:
    """The columns that `column` packs, after itself if it is asked for or packs none."""
    header = PACKED_HEADER.fullmatch(column.name)
    if header is None:
        return [column]
    names, cells = header[1].split(","), [text.split(",") for text in column.texts()]
    whole = [column] if header_key(column.name) in map(header_key, expected) else []
    if uneven := [cell for cell, parts in enumerate(cells) if len(parts) != len(names)]:
        if whole:
            return whole
        raise column.error(uneven[0], f"does not pack {len(names)} values, as its header does")
    parts = (np.unique(texts, return_inverse=True) for texts in zip(*cells, strict=True))
    return whole + [
        replace(column, name=name, cells=distinct.tolist(), codes=codes[column.codes])
        for name, (distinct, codes) in zip(names, parts, strict=True)
    ]
