"""A table with a column for each time or for each site, to one with a row for each cell."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from stcp_jax.data import limits
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.codes import label_key, unknown_times
from stcp_jax.data.parse.dates import by_pattern, month_number, readings, week_in, without_code
from stcp_jax.data.parse.numbers import number_in
from stcp_jax.data.parse.periods import year_and_week
from stcp_jax.data.parse.times import COUNTED
from stcp_jax.data.table import MISSING_SPELLINGS, Column, Table, header_key, header_parts
from stcp_jax.errors import InputError, listed, shown


def time_columns(
    table: Table, named: Sequence[str], date_format: str | None = None
) -> list[Column]:
    """The columns, other than those `named`, whose headers are times of the commonest form."""
    taken = [table.find(name) for name in named]
    free = [column for column in table.columns if column not in taken]
    forms = [_form(without_code(column.name), date_format) for column in free]
    usual = Counter(filter(None, forms)).most_common(1)
    return [c for c, form in zip(free, forms, strict=True) if usual and form == usual[0][0]]


def _form(header: str, date_format: str | None) -> str | None:
    if date_format and "%" in date_format:
        return "time" if by_pattern(header, date_format) else None
    if week_in(header) or (date_format == "mmwr" and year_and_week(header)):
        return "time"
    counted = COUNTED.fullmatch(header)
    if counted and not month_number(counted[1].strip(" ._#-")):
        return f"counted {counted[1].casefold()}"
    is_number = number_in(re.sub("[-/]|(?<=^\\d{4})_", "", header)) is not None
    return "time" if counted or is_number or month_number(header) or readings(header) else None


def lengthen(table: Table, named: Sequence[str], options: ReadOptions) -> Table:
    """The `named` columns repeated for each time, with the columns of times and levels."""
    if not isinstance(options.time, str):
        raise InputError("With --wide the times are the headers, so --time names no columns.")
    table = _without_unknown_times(table, named, options)
    timed = time_columns(table, named, options.date_format)
    if len(timed) < 2:
        raise InputError(
            f"{table.source}: --wide needs headers that are dates or numbers, and they are "
            f"{listed(column.name for column in table.columns)}; a pattern in --date-format, such "
            "as cases_%Y%m%d, reads others. If each site has a column, name the times with --time."
        )
    kept = list(dict.fromkeys(filter(None, map(table.find, named))))
    known = {*timed, *kept}
    first, last = table.columns.index(timed[0]), table.columns.index(timed[-1])
    for position, column in enumerate(table.columns):
        is_among = first < position < last and (column.name or len(column.cells) > 1)
        is_date_like = column.name[:1].isdigit() and sum(map(str.isdigit, column.name)) > 3
        if column not in known and (is_among or is_date_like):
            raise InputError(
                f"{table.source}: the header {shown(column.name)} stands among the times but is "
                f"not one of them; --missing {shown(f'time={column.name}')} leaves its column out."
            )
    if left_out := [c.name for c in table.columns if c not in known and c.name]:
        table.notes.append(f"These columns are not times and were left out: {listed(left_out)}.")
    n_rows = len(timed[0].codes)
    limits.require_at_most(limits.MAX_TIMES, len(timed), "time points", table.source)
    # These are not read, but they may say why a site has two rows.
    made = {header_key(options.time), header_key(options.response)}
    spare = [c for c in table.columns if c not in known and header_key(c.name) not in made]
    kept += [column for column in spare if 1 < len(column.cells) < n_rows / 2 + 2][:3]
    return _stacked(table, timed, options.time, kept, options)


def stack_sites(table: Table, named: Sequence[str], options: ReadOptions) -> Table:
    """Every column but the times and those `named` is a site's."""
    if len(header_parts(options.site)) > 1:
        raise InputError("With --wide the sites are the headers here, so --site names no columns.")
    kept = list(dict.fromkeys([*table.parts(options.time), *filter(None, map(table.find, named))]))
    sites = [column for column in table.columns if column not in kept and column.name]
    worded = [column for column in sites if _is_words(column, options)]
    if 0 < 2 * len(worded) < len(sites):
        sites = [column for column in sites if column not in worded]
        names = listed(column.name for column in worded)
        table.notes.append(
            f"These columns hold words, unlike the sites', and were left out: {names}."
        )
    if not sites:
        raise InputError(f"{table.source} has no column beside the times, and --wide needs some.")
    return _stacked(table, sites, str(options.site), kept, options)


def _is_words(column: Column, options: ReadOptions) -> bool:
    """Whether it holds words alone, and none that the options give a meaning."""
    meant = map(label_key, (*options.levels, *options.missing, *options.recode))
    words = set(map(label_key, column.cells)) - MISSING_SPELLINGS
    return bool(words) and words.isdisjoint(meant) and all(word[0].isalpha() for word in words)


def _stacked(
    table: Table, columns: Sequence[Column], name: str, kept: Sequence[Column], options: ReadOptions
) -> Table:
    """`columns` end to end, their headers in a column called `name`, and `kept` beside each."""
    n_rows = len(columns[0].codes)
    limits.require_at_most(limits.MAX_CELLS, n_rows * len(columns), "cells", table.source)

    def place(row: int) -> str:
        column = columns[row // n_rows]
        return f"{column.place(row % n_rows)}, under {shown(column.name)}"

    seen: dict[Any, int] = {}
    codes = [np.array([seen.setdefault(x, len(seen)) for x in c.cells])[c.codes] for c in columns]
    which, rows = np.divmod(np.arange(n_rows * len(columns)), n_rows)
    headers = Column(name, [c.name for c in columns], which, lambda _: f"{table.source}, header")
    cells = replace(
        columns[0],
        name=options.response,
        cells=list(seen),
        codes=np.concatenate(codes),
        place=place,
    )
    return replace(table, columns=[headers, cells, *(column.take(rows) for column in kept)])


def _without_unknown_times(table: Table, named: Sequence[str], options: ReadOptions) -> Table:
    taken = [table.find(name) for name in named]
    unknown = unknown_times([column.name for column in table.columns], options)
    dropped = [c for c in compress(table.columns, unknown) if c not in taken]
    if dropped:
        names = listed(column.name for column in dropped)
        table.notes.append(f"These columns' times are --missing codes, and were left out: {names}.")
    return replace(table, columns=[column for column in table.columns if column not in dropped])
