"""A column to ordered levels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.errors import InputError, listed, shown
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.numbers import number_in, parse_numbers
from stcp_jax.data.table import MISSING_SPELLINGS, Column, Table, header_key, text_of

_NUMBERED = re.compile(r"([^\W\d][^\d<>=−]*?)(?<! -)(\d{1,9})(\D*)")  # Level 10, not Level -1
_RANKED = re.compile(r"(\d{1,9}) ?[-–.:=)_(]? ?[^\W\d]\D*")  # 3 - high
_TWO_WAY = (("false", "true"), ("no", "yes"))
_USE_CUTS = "to bin numbers into levels, give --value and --cuts"


@dataclass(frozen=True)
class Levels:
    names: tuple[str, ...]
    by_row: np.ndarray  # from 1; 0 is missing
    values: np.ndarray | None = None  # by row, the numbers that were binned


def missing_codes(options: ReadOptions, column: str) -> tuple[list[str], list[str]]:
    """The `--missing` codes given for any column, and those given as COLUMN=CODE for this one."""
    named = {header_key(n) for n in (options.response, *options.covariates, *options.varying)}
    general, own = [], []
    for text in map(text_of, options.missing):
        name, equals, code = text.partition("=")
        if not equals or header_key(name) not in named:
            general.append(text)
        elif header_key(name) == header_key(column):
            own.append(code.strip())
    return general, own


def bin_values(values: np.ndarray, cuts: Sequence[float]) -> np.ndarray:
    """Levels from 1, and 0 for NaN. A value equal to a cut goes up."""
    return np.where(np.isnan(values), 0, 1 + np.searchsorted(cuts, values, side="right"))


def note_sentinels(numbers: np.ndarray, column: Column, table: Table) -> None:
    """Warn of an extreme such as -999, which is more often a code than a measurement."""
    seen = np.unique(numbers[~np.isnan(numbers)])
    for extreme, neighbour in [seen[:2], seen[:-3:-1]] if len(seen) > 1 else []:
        if re.fullmatch(r"-99+(\.9+)?|999+(\.9+)?", text_of(extreme)) and (
            abs(extreme) > 2 * abs(neighbour) or extreme < 0 <= neighbour
        ):
            table.notes.append(
                f"Column {shown(column.name)} holds {text_of(extreme)}, which was read as a "
                f"number. If it means no data, give --missing={text_of(extreme)}."
            )


def parse_levels(column: Column, table: Table, options: ReadOptions) -> Levels:
    general, own = missing_codes(options, options.response)
    missing = general + own
    if options.cuts:
        values = parse_numbers(column, table, missing, "; if it means no data, give --missing")
        note_sentinels(values, column, table)
        names = tuple(map(text_of, options.levels)) or _bin_names(options.cuts)
        limits.require_at_most(limits.MAX_LEVELS, len(names), "levels", "--cuts")
        return Levels(names, bin_values(values, options.cuts)[column.codes], values[column.codes])

    keys = [_key(cell) for cell in column.cells]
    coded = set(map(_key, missing))
    given = options.levels or [label for label in column.order if _key(label) not in coded]
    absent = coded | (MISSING_SPELLINGS - set(map(_key, given)))
    labels = {i: key for i, key in enumerate(keys) if key not in absent}
    if not labels:
        raise InputError(f"{table.source}: column {shown(column.name)} has no data.")
    if given:
        names, rank = _in_given_order(labels, given, column)
    else:
        names, rank = _in_own_order(labels, column, table, missing)
    if "none" in keys and "none" in absent - coded:
        table.notes.append(
            f"'None' in column {shown(column.name)} was read as no data. If it is a level, "
            "list it in --levels."
        )
    by_cell = np.array([rank.get(i, 0) for i in range(len(keys))])
    return Levels(names, by_cell[column.codes])


def _key(label: Any) -> str:
    """Labels match in any case, and 2, 2.0 and 02 are the same."""
    text = text_of(label).casefold()
    whole = re.fullmatch(r"\+?(-?\d{1,15})(?:[.,]0{1,2}|\.0{4,})?", text)
    return str(int(whole[1])) if whole else text


def _bin_names(cuts: Sequence[float]) -> tuple[str, ...]:
    edges = [text_of(cut) for cut in cuts]
    between = [f"{low} to <{high}" for low, high in pairwise(edges)]
    return (f"<{edges[0]}", *between, f">={edges[-1]}")


def _in_given_order(
    labels: dict[int, str], given: Sequence[Any], column: Column
) -> tuple[tuple[str, ...], dict[int, int]]:
    names = tuple(map(text_of, given))
    limits.require_at_most(limits.MAX_LEVELS, len(names), "levels", f"Column {shown(column.name)}")
    rank = {_key(name): j + 1 for j, name in enumerate(names)}
    if len(rank) < len(names) or "" in rank:
        raise InputError(f"--levels must name each level once, and {listed(names)} do not.")
    for cell, label in labels.items():
        if label not in rank:
            raise column.error(
                cell, f"is not among the levels {listed(names)}; add it to --levels or --missing"
            )
    return names, {cell: rank[label] for cell, label in labels.items()}


def _in_own_order(
    labels: dict[int, str], column: Column, table: Table, missing: Sequence[str]
) -> tuple[tuple[str, ...], dict[int, int]]:
    distinct = set(labels.values())
    for pair in _TWO_WAY:
        if distinct <= set(pair):
            return _in_given_order(labels, pair, column)
    numeric = [any(number_in(label, mark) is not None for mark in ".,") for label in distinct]
    if 2 * sum(numeric) > len(numeric):
        advice = "; if it means no data, give --missing, and if it is a level, give --levels"
        numbers = parse_numbers(column, table, missing, advice)
        for cell in labels:
            if numbers[cell] % 1 > 0:
                raise column.error(cell, f"is not a whole number; {_USE_CUTS}")
        whole = {cell: int(numbers[cell]) for cell in labels if not np.isnan(numbers[cell])}
        return _consecutive(whole, {}, ("", ""), column, table)

    texts = {cell: text_of(column.cells[cell]) for cell in labels}
    numbered = {cell: m for cell, text in texts.items() if (m := _NUMBERED.fullmatch(text))}
    frames = {(match[1], match[3]) for match in numbered.values()}
    if len(numbered) == len(texts) and len({tuple(map(header_key, f)) for f in frames}) == 1:
        whole = {cell: int(match[2]) for cell, match in numbered.items()}
        return _consecutive(whole, {}, min(frames), column, table)
    ranked = {cell: int(m[1]) for cell, text in texts.items() if (m := _RANKED.fullmatch(text))}
    if len(ranked) == len(texts) and _are_ranks(set(ranked.values()), len(distinct)):
        names = {ranked[cell]: texts[cell] for cell in sorted(texts, key=texts.__getitem__)}
        return _consecutive(ranked, names, ("", ""), column, table)
    if 2 * len(numbered) > len(texts) > len(numbered):
        raise column.error(
            next(cell for cell in texts if cell not in numbered),
            "has no number, unlike the other levels; give it to --missing, or list all in --levels",
        )
    raise InputError(
        f"{table.source}: the order of the levels in column {shown(column.name)} "
        f"({listed(sorted(set(texts.values())), 12)}) is not known; list them, lowest first, "
        "with --levels."
    )


def _are_ranks(numbers: set[int], n_labels: int) -> bool:
    """Whether leading numbers count the labels off, unlike those of "2 weeks" and "5 days"."""
    return len(numbers) == n_labels and min(numbers) <= 1 and max(numbers) <= n_labels


def _consecutive(
    whole: dict[int, int],
    labels: dict[int, str],
    frame: tuple[str, str],
    column: Column,
    table: Table,
) -> tuple[tuple[str, ...], dict[int, int]]:
    """One level for each integer from the lowest to the highest, seen or not."""
    seen = set(whole.values())
    low, high = min(seen, default=0), max(seen, default=0)
    if high - low >= limits.MAX_LEVELS:
        raise column.error(
            max(whole, key=lambda cell: abs(whole[cell])),
            f"makes levels from {low} to {high}, and the limit is {limits.MAX_LEVELS} levels; "
            f"{_USE_CUTS}; for a code that means no data, give --missing",
        )
    names = {j: labels.get(j, f"{frame[0]}{j}{frame[1]}") for j in range(low, high + 1)}
    if unseen := [name for j, name in names.items() if j not in seen]:
        table.notes.append(
            f"Column {shown(column.name)} runs from {low} to {high} but never shows "
            f"{listed(unseen)}. Unseen levels are kept; to drop them, list the others in --levels, "
            "and for a code that means no data, give --missing."
        )
    return tuple(names.values()), {cell: j - low + 1 for cell, j in whole.items()}
