"""The names of sites and groups: their order, and their match across files."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stcp_jax.data.errors import InputError, listed, shown
from stcp_jax.data.table import Column, header_key, text_of


@dataclass(frozen=True)
class Names:
    names: tuple[str, ...]  # distinct, with s2 before s10
    by_row: np.ndarray


def parse_names(column: Column, what: str) -> Names:
    """Every cell is a name as it stands, NA and 007 too."""
    texts = [text_of(cell) for cell in column.cells]
    if "" in texts:
        raise column.error(texts.index(""), f"names no {what}, and every row needs one")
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


def match_sites(
    sites: Sequence[str],
    keys: Mapping[str, Sequence[str]],
    site_column: str,
    site_key: str | None,
    source: str,
) -> tuple[str, list[list[int]]]:
    """The key of another file that names the sites, and each site's entries in that file.

    It is `site_key`, else the key named like the site column, else the one that matches most.
    """
    named = [key for key in keys if header_key(key) == header_key(site_key or site_column)]
    if site_key is not None and not named:
        raise InputError(f"{source} has no {shown(site_key)} for --site-key, only {listed(keys)}.")
    matches = {key: _entries(sites, names) for key, names in keys.items()}
    found = {key: sum(map(bool, entries)) for key, entries in matches.items()}
    most = max(found.values(), default=0)
    if named and (site_key is not None or found[named[0]]):
        return named[0], matches[named[0]]
    if not most:
        raise InputError(
            f"{source} names none of the sites ({listed(sites, 3)}) under {listed(keys)}."
        )
    best = [key for key in keys if found[key] == most]
    if any(matches[key] != matches[best[0]] for key in best):
        raise InputError(
            f"{source} could name the sites under any of {listed(best)}; choose with --site-key."
        )
    return best[0], matches[best[0]]


def _entries(sites: Sequence[str], names: Sequence[str]) -> list[list[int]]:
    exact, loose = defaultdict(list), defaultdict(list)
    wanted = set(sites)
    for entry, name in enumerate(names):
        exact[name].append(entry)
        if name not in wanted:  # 01 does not stand in for 1 where both are sites
            loose[loose_name(name)].append(entry)
    return [exact.get(site) or loose.get(loose_name(site), []) for site in sites]
