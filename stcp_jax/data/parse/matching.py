"""Finding the data's sites in another file: a table of sites, or boundaries."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.names import Names, loose_name
from stcp_jax.data.parse.sites import join_site
from stcp_jax.data.table import Column, Header, combinations, header_key, header_parts, text_of
from stcp_jax.errors import InputError, listed, shown

Keys = Mapping[str, Sequence[str]]  # the other file's columns or properties, as text by entry


@dataclass(frozen=True)
class Wanted:
    """The sites to look up: each name once for each group that has it."""

    names: Sequence[str]
    by_row: np.ndarray
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by column, beside `names`
    alike: frozenset[str] = frozenset()  # names that may be one site, spelt in several ways
    by_parts: Mapping[tuple[str, ...], str] = field(default_factory=dict)  # if in several columns

    @classmethod
    def of(
        cls,
        sites: Names,
        columns: Sequence[Column] = (),
        spellings: Sequence[Sequence[int]] = (),
        groups: Sequence[Column] = (),
    ) -> "Wanted":
        first, by_row = combinations(sites.by_row, *(column.codes for column in groups))
        names = [sites.names[i] for i in sites.by_row[first]]
        parts = ([loose_name(text_of(c.cells[i])) for i in c.codes[first]] for c in columns)
        return cls(
            names,
            by_row,
            {c.name: [text_of(c.cells[i]) for i in c.codes[first]] for c in groups},
            frozenset(sites.names[i] for alike in spellings for i in alike),
            dict(zip(zip(*parts, strict=True), names, strict=False)),
        )

    def among(self, chosen: Iterable[bool]) -> list[str]:
        """The distinct names of the chosen ones, for a message."""
        return list(dict.fromkeys(compress(self.names, chosen)))


def match_sites(
    wanted: Wanted, keys: Keys, options: ReadOptions, source: str
) -> tuple[str, list[list[int]]]:
    """The key of another file that names the sites, and the entries of each wanted site.

    It is `site_key`, else the key named like the site column, else the one that matches most.
    """
    site_key = options.site_key
    named = _named_keys(site_key or options.site, keys)
    if site_key is not None and not named:
        asked = ",".join(map(str, header_parts(site_key)))
        raise InputError(f"{source} has no {shown(asked)} for --site-key, only {listed(keys)}.")
    candidates = dict(keys)
    if len(named) > 1:
        candidates[",".join(named)] = _joined(wanted, {name: keys[name] for name in named})
    matches = {key: entries_of(wanted, names) for key, names in candidates.items()}
    found = {key: sum(map(bool, entries)) for key, entries in matches.items()}
    most, key = max(found.values(), default=0), ",".join(named)
    if not named or (site_key is None and not found[key]):
        if not most:
            raise InputError(
                f"{source} names none of the sites ({listed(dict.fromkeys(wanted.names), 3)}) "
                f"under {listed(keys)}; if it names them in two columns, give --site-key A,B."
            )
        key, *rivals = (key for key in candidates if found[key] == most)
        if any(matches[rival] != matches[key] for rival in rivals):
            raise InputError(
                f"{source} could name the sites under any of {listed([key, *rivals])}; choose with "
                "--site-key."
            )
    return key, _within_groups(wanted, matches[key], keys)


def _named_keys(header: Header, keys: Keys) -> list[str]:
    """The keys that `header` names, or none if one of them is absent."""
    by_name = {header_key(key): key for key in reversed(list(keys))}
    for names in ([header] if isinstance(header, str) else []), header_parts(header):
        if names and all(header_key(name) in by_name for name in names):
            return [by_name[header_key(name)] for name in names]
    return []


def _joined(wanted: Wanted, parts: Keys) -> list[str]:
    """Part by part where the data's sites have parts too, since each file pads in its own way."""
    entries = np.arange(len(next(iter(parts.values()))))
    if not len(entries):
        return []
    joined = join_site([Column(name, texts, entries, str) for name, texts in parts.items()])
    loose = zip(*(map(loose_name, texts) for texts in parts.values()), strict=True)
    return [
        wanted.by_parts.get(key, joined.cells[i])
        for key, i in zip(loose, joined.codes, strict=True)
    ]


def entries_of(wanted: Wanted, names: Sequence[str]) -> list[list[int]]:
    exact, loose = defaultdict(list), defaultdict(list)
    distinct = set(wanted.names) - wanted.alike
    for entry, name in enumerate(names):
        exact[name].append(entry)
        if name not in distinct:  # 01 does not stand in for 1 where they are two sites
            loose[loose_name(name)].append(entry)
    return [exact.get(site) or loose.get(loose_name(site), []) for site in wanted.names]


def _within_groups(wanted: Wanted, entries: list[list[int]], keys: Keys) -> list[list[int]]:
    """Where the other file has `--by` columns too, a name is looked up in its own group."""
    named = {by: found[0] for by in wanted.groups if len(found := _named_keys(by, keys)) == 1}
    if not named:
        return entries
    group_of = list(zip(*(map(loose_name, keys[key]) for key in named.values()), strict=True))
    groups = list(zip(*(map(loose_name, wanted.groups[by]) for by in named), strict=True))
    own = [[e for e in found if group_of[e] == g] for found, g in zip(entries, groups, strict=True)]
    claimed = {entry for found in own for entry in found}
    known = set(group_of)
    # A name that its group lacks does not borrow the place of its namesake in another group.
    return [
        mine or [entry for entry in found if group not in known or entry not in claimed]
        for mine, found, group in zip(own, entries, groups, strict=True)
    ]
