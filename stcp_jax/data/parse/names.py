"""The names of sites and groups: their order, and which spellings are alike."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from stcp_jax.data.table import Column
from stcp_jax.errors import shown


@dataclass(frozen=True)
class Names:
    names: tuple[str, ...]  # distinct, with s2 before s10
    by_row: np.ndarray


def parse_names(column: Column, what: str) -> Names:
    """Every cell is a name as it stands, NA and 007 too."""
    texts = column.texts()
    if "" in texts:
        advice = f"--where {shown(f'{column.name}!=')} leaves such rows out"
        raise column.error(texts.index(""), f"names no {what}, and every row needs one; {advice}")
    names = sorted(set(texts), key=_natural_order)
    position = {name: i for i, name in enumerate(names)}
    return Names(tuple(names), np.array([position[text] for text in texts])[column.codes])


def _natural_order(name: str) -> tuple[list[str], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [part.zfill(30) if i % 2 else part for i, part in enumerate(parts)], name


def loose_name(name: str) -> str:
    """A name without what exports lose: case, the style of apostrophe, leading zeros."""
    whole = re.fullmatch(r"([0-9]+)(?:\.0)?", name)
    if whole:
        return whole[1].lstrip("0") or "0"
    return unicodedata.normalize("NFKC", name).casefold().replace("’", "'")
