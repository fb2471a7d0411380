"""Cells that stand for something else: --missing, --recode, and publishers' flags."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.numbers import number_in
from stcp_jax.data.table import (
    Column,
    Table,
    as_written,
    header_key,
    header_parts,
    possible_names,
    text_of,
)
from stcp_jax.errors import listed, shown

# Eurostat's, such as p for provisional. Those after a bar or an @ are about confidentiality.
_FLAGGED = re.compile(
    r"(:|[-+]?[\d.,]+) ?(?: [bcdefimnprsuvz]{1,4}|(?<=:)[a-z]{1,4})?(?: ?[|@][CNP])?"
)


def label_key(label: Any) -> str:
    """Labels match in any case, and 2, 2.0 and 02 are the same."""
    text = text_of(label).casefold()
    whole = re.fullmatch(r"\+?(-?\d{1,15})(?:[.,]0{1,2}|\.0{4,})?", text)
    return str(int(whole[1])) if whole else text


def _time_names(options: ReadOptions) -> tuple[str, ...]:
    return ("time", "time_period", *possible_names(options.time))


def missing_codes(options: ReadOptions, *names: str) -> tuple[list[str], list[str]]:
    """The `--missing` codes given for any column, and those given as COLUMN=CODE for `names`."""
    columns = (options.response, *options.covariates, *options.varying, *_time_names(options))
    general, own = [], []
    for text in map(text_of, options.missing):
        name, equals, code = text.partition("=")
        if not equals or header_key(name) not in map(header_key, columns):
            general.append(text)
        elif header_key(name) in map(header_key, names):
            own.append(code.strip())
    return general, own


def unknown_times(
    texts: Sequence[str], options: ReadOptions, part: str | None = None
) -> np.ndarray:
    """Which times, or which cells of the column `part` of them, are `--missing` codes."""
    parts = header_parts(options.time) if len(header_parts(options.time)) > 1 else ()
    whole = [name for name in _time_names(options) if name not in parts]
    general, own = missing_codes(options, *([part] if part else whole))
    keys = [label_key(text) for text in texts]
    numbers = np.unique([number for key in keys if (number := number_in(key)) is not None])
    codes = {*map(label_key, own)} | {c for c in map(label_key, general) if _is_no_time(c, numbers)}
    return np.array([key in codes for key in keys])


def _is_no_time(code: str, times: np.ndarray) -> bool:
    """A code for the levels, such as 0 or 99, may be an ordinary time. -999 or 202099 is not."""
    number = number_in(code)
    if number is None:
        return True
    others = times[times != number]
    if "99" not in code or not len(others):
        return False
    gaps = np.diff(others) if len(others) > 1 else np.ones(1)
    if re.fullmatch(r"\d{4,6}99", code) and not np.isin([number - 1, number - 2], others).any():
        return True
    return not others[0] - 2 * gaps.max() <= number <= others[-1] + 2 * gaps.max()


def recoded(column: Column, table: Table, options: ReadOptions, is_response: bool) -> Column:
    """The column with `--recode` applied. A covariate takes only words that become numbers."""
    given = {label_key(word): _value(value) for word, value in dict(options.recode).items()}  # type: ignore[arg-type]
    if not is_response:
        given = {k: v for k, v in given.items() if number_in(k) is None and isinstance(v, float)}
    if not given:
        return column
    keys = [label_key(cell) for cell in column.cells]
    if is_response and (unseen := [word for word in given if word not in keys]):
        table.notes.append(f"--recode: column {shown(column.name)} never holds {listed(unseen)}.")
    if not is_response and (seen := [word for word in given if word in keys]):
        table.notes.append(f"--recode also replaced {listed(seen)} in {shown(column.name)}.")
    # A level that is recoded to another joins it in its place.
    kept = {label_key(label) for label in column.order} - set(given)
    order = (
        given.get(label_key(label), label)
        for label in column.order
        if label_key(label) not in given or label_key(given[label_key(label)]) not in {*kept, ""}
    )
    return replace(
        column,
        cells=[given.get(key, cell) for key, cell in zip(keys, column.cells, strict=True)],
        order=tuple(dict.fromkeys(order)),
    )


def _value(value: Any) -> Any:
    """A number is the same whichever decimal mark the file has."""
    text = text_of(as_written(value))
    return next((n for mark in ".," if (n := number_in(text, mark)) is not None), text)


def without_flags(column: Column, table: Table, spared: Sequence[Any] = ()) -> Column:
    """Reads "30 p" as 30 and ": c" as no data, in a column of numbers. `spared` cells stay."""
    if not any(isinstance(cell, str) and cell.rstrip()[-1:].isalpha() for cell in column.cells):
        return column
    kept = set(map(label_key, spared))
    matches = {
        i: match
        for i, cell in enumerate(column.cells)
        if isinstance(cell, str) and (match := _FLAGGED.fullmatch(text_of(cell)))
    }
    matches = {i: match for i, match in matches.items() if label_key(match[0]) not in kept}
    flagged = {i: match for i, match in matches.items() if match[0] != match[1]}
    # Where every number has letters, they are more likely units or labels.
    if not flagged or (len(flagged) == len(matches) and table.find("geo") is None):
        return column
    examples = listed(sorted(match[0] for match in flagged.values()), 3)
    table.notes.append(
        f"In column {shown(column.name)}, letters after a value were taken for Eurostat's flags "
        f"and ignored, as in {examples}."
    )
    cells = [flagged[i][1] if i in flagged else cell for i, cell in enumerate(column.cells)]
    return replace(column, cells=cells)


def missing_or_recode(column: Column, cell: int, stands_for: str = "a number") -> str:
    """Advice about a cell that may be real, with what calling it missing would lose."""
    text = text_of(column.cells[cell])
    count = np.isin(column.codes, [i for i, t in enumerate(column.texts()) if t == text]).sum()
    return (
        f"if it stands for {stands_for}, give --recode {shown(f'{text}=VALUE')}; only if it means "
        f"no data, give --missing, which discards every cell that holds it ({count:,} of "
        f"{len(column.codes):,})"
    )


def recoded_numbers(options: ReadOptions) -> list[float]:
    """The numbers that `--recode` gives, which are therefore no codes."""
    values = map(_value, dict(options.recode).values())  # type: ignore[arg-type]
    return [value for value in values if isinstance(value, float)]
