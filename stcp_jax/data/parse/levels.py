"""A column to ordered levels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.bins import bin_names, bin_values, parse_measurements
from stcp_jax.data.parse.codes import (
    label_key,
    missing_codes,
    missing_or_recode,
    recoded,
    recoded_numbers,
    without_flags,
)
from stcp_jax.data.parse.fills import without_fills
from stcp_jax.data.parse.numbers import number_in, parse_numbers
from stcp_jax.data.table import MISSING_SPELLINGS, Column, Table, header_key, text_of
from stcp_jax.errors import InputError, listed, shown

_NUMBERED = re.compile(r"([^\W\d][^\d<>=−]*?)(?<! -)(\d{1,9})(\D*)")  # Level 10, not Level -1
_RANKED = re.compile(r"(\d{1,9}) ?[-–.:=)_(]? ?[^\W\d]\D*")  # 3 - high
_TWO_WAY = (("false", "true"), ("no", "yes"))
NAME_LEVELS = "Name the levels with --level, or numbers with --value and --cuts."
_USE_CUTS = "to bin numbers into levels, give --value and --cuts"


@dataclass(frozen=True)
class Levels:
    names: tuple[str, ...]
    by_row: np.ndarray  # from 1; 0 is missing
    values: np.ndarray | None = None  # by row, the numbers that were binned
    absent: tuple[int, float] = (0, np.nan)  # the level and the number where there is no row


def parse_levels(column: Column, table: Table, options: ReadOptions) -> Levels:
    if options.absent is None:
        return _parse_levels(column, table, options)
    # The value is read as one more row, so that it may be a level that no other row has.
    rows = len(column.codes)
    longer = replace(
        column,
        cells=[*column.cells, text_of(options.absent)],
        codes=np.append(column.codes, len(column.cells)),
        place=lambda row: "--absent" if row == rows else column.place(row),
    )
    levels = _parse_levels(longer, table, options)
    if not levels.by_row[-1]:
        raise InputError(f"--absent takes a level or a number, not {shown(options.absent)}.")
    values = levels.values
    absent = (int(levels.by_row[-1]), np.nan if values is None else float(values[-1]))
    return Levels(levels.names, levels.by_row[:-1], None if values is None else values[:-1], absent)


def _parse_levels(column: Column, table: Table, options: ReadOptions) -> Levels:
    general, own = missing_codes(options, options.response)
    missing = general + own
    column = recoded(column, table, options, is_response=True)
    if not column.order or options.cuts:
        column = without_flags(column, table, [*options.levels, *missing])
    if options.cuts:
        return _binned(column, table, options, missing)

    keys = [label_key(cell) for cell in column.cells]
    coded = set(map(label_key, missing))
    given = options.levels or [label for label in column.order if label_key(label) not in coded]
    absent = coded | (MISSING_SPELLINGS - set(map(label_key, given)))
    labels = {i: key for i, key in enumerate(keys) if key not in absent}
    if not labels:
        raise InputError(f"{table.source}: column {shown(column.name)} has no data.")
    nones = [i for i, key in enumerate(keys) if key == "none" and key in absent - coded]
    if given:
        names, rank = _in_given_order(labels, given, column)
    else:
        names, rank = _in_own_order(labels, nones, column, table, missing)
    if nones and nones[0] not in rank:
        table.notes.append(
            f"'None' in column {shown(column.name)} was read as no data. If it is a level, "
            "list it in --levels."
        )
    if column.lost_order and not options.levels:
        table.notes.append(
            f"Column {shown(column.name)} was saved as an ordered categorical, but Parquet keeps "
            f"no order of numbers, so they were taken from {names[0]} up to {names[-1]}. For "
            "another order, give --levels."
        )
    by_cell = np.array([rank.get(i, 0) for i in range(len(keys))])
    return Levels(names, by_cell[column.codes])


def _binned(column: Column, table: Table, options: ReadOptions, missing: Sequence[str]) -> Levels:
    values = parse_measurements(column, table, missing, options.cuts)
    values = without_fills(values, column, table, recoded_numbers(options))
    words = (column.cells[cell] for cell in np.flatnonzero(np.isnan(values)).tolist())
    if "none" in map(label_key, words) and "none" not in map(label_key, missing):
        table.notes.append(
            f"'None' in column {shown(column.name)} was read as no data. If it means 0, give "
            "--recode None=0."
        )
    names = tuple(map(text_of, options.levels)) or bin_names(options.cuts)
    limits.require_at_most(limits.MAX_LEVELS, len(names), "levels", "--cuts")
    return Levels(names, bin_values(values, options.cuts)[column.codes], values[column.codes])


def _in_given_order(
    labels: dict[int, str], given: Sequence[Any], column: Column
) -> tuple[tuple[str, ...], dict[int, int]]:
    names = tuple(map(text_of, given))
    limits.require_at_most(limits.MAX_LEVELS, len(names), "levels", f"Column {shown(column.name)}")
    rank = {label_key(name): j + 1 for j, name in enumerate(names)}
    if len(rank) < len(names) or "" in rank:
        raise InputError(f"--levels must name each level once, and {listed(names)} do not.")
    for cell, label in labels.items():
        if label not in rank:
            raise column.error(
                cell,
                f"is not among the levels {listed(names)}; add it to --levels, or, "
                + missing_or_recode(column, cell, "one of them"),
            )
    return names, {cell: rank[label] for cell, label in labels.items()}


def _in_own_order(
    labels: dict[int, str],
    nones: Sequence[int],
    column: Column,
    table: Table,
    missing: Sequence[str],
) -> tuple[tuple[str, ...], dict[int, int]]:
    distinct = set(labels.values())
    for pair in _TWO_WAY:
        if distinct <= set(pair):
            return _in_given_order(labels, pair, column)
    numeric = [any(number_in(label, mark) is not None for mark in ".,") for label in distinct]
    if 2 * sum(numeric) > len(numeric):
        advice = partial(_level_or_code, column)
        numbers = without_fills(parse_numbers(column, table, missing, advice), column, table)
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
        return _above_none(
            *_consecutive(whole, {}, min(frames), column, table), nones, column, table
        )
    ranked = {cell: int(m[1]) for cell, text in texts.items() if (m := _RANKED.fullmatch(text))}
    if len(ranked) == len(texts) and _are_ranks(set(ranked.values()), len(distinct)):
        names = {ranked[cell]: texts[cell] for cell in sorted(texts, key=texts.__getitem__)}
        return _above_none(
            *_consecutive(ranked, names, ("", ""), column, table), nones, column, table
        )
    if 2 * len(numbered) > len(texts) > len(numbered):
        odd = next(cell for cell in texts if cell not in numbered)
        raise column.error(odd, f"has no number, unlike the others; {_level_or_code(column, odd)}")
    texts |= {cell: text_of(column.cells[cell]) for cell in nones}
    raise InputError(
        f"{table.source}: the order of the levels in column {shown(column.name)} "
        f"({listed(sorted(set(texts.values())), 12)}) is not known; list them, lowest first, "
        "with --levels."
    )


def _level_or_code(column: Column, cell: int) -> str:
    return f"if it is a level, list all in --levels; {missing_or_recode(column, cell, 'another')}"


def _above_none(
    names: tuple[str, ...], rank: dict[int, int], nones: Sequence[int], column: Column, table: Table
) -> tuple[tuple[str, ...], dict[int, int]]:
    """Among labels such as D0 to D4, None is the lowest level, unless another one says none."""
    if not nones or re.search(r"\bnone\b", names[0], re.IGNORECASE):
        return names, rank
    limits.require_at_most(limits.MAX_LEVELS, len(names) + 1, "levels", table.source)
    table.notes.append(
        f"'None' in column {shown(column.name)} was read as the level below {shown(names[0])}. If "
        "it means no data, give --missing None, which discards its cells."
    )
    none = min(text_of(column.cells[cell]) for cell in nones)
    return (none, *names), {cell: j + 1 for cell, j in rank.items()} | dict.fromkeys(nones, 1)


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
            f"{_USE_CUTS}; for a code that means no data, give --missing, which discards its cells",
        )
    names = {j: labels.get(j, f"{frame[0]}{j}{frame[1]}") for j in range(low, high + 1)}
    if unseen := [name for j, name in names.items() if j not in seen]:
        table.notes.append(
            f"Column {shown(column.name)} runs from {low} to {high} but never shows "
            f"{listed(unseen)}. Unseen levels are kept; to drop them, list the others in --levels, "
            "and for a code that means no data, give --missing, which discards its cells."
        )
    return tuple(names.values()), {cell: j - low + 1 for cell, j in whole.items()}
