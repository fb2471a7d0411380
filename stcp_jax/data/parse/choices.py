"""The rows that --where, --start and --end choose."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from stcp_jax.data.options import Condition, ReadOptions
from stcp_jax.data.parse.codes import label_key
from stcp_jax.data.parse.dates import by_pattern, period_length, readings
from stcp_jax.data.parse.numbers import number_in
from stcp_jax.data.parse.periods import mmwr_start, year_and_week
from stcp_jax.data.parse.times import Times
from stcp_jax.data.steps import labels_of
from stcp_jax.data.table import Column, Table, header_key, header_parts, text_of
from stcp_jax.errors import InputError, listed, shown


def chosen_rows(table: Table, conditions: Sequence[Condition]) -> Table:
    """The rows that have one of the values asked for in each column, and none that is refused."""
    if not conditions:
        return table
    kept = np.ones(len(table.columns[0].codes), dtype=bool)
    wanted: dict[Column, np.ndarray] = {}
    for name, is_equal, value in conditions:
        column = table.column(name, "It was asked for by --where.")
        holds, unseen = _holding(column, value)
        if unseen:
            never = f"--where: column {shown(column.name)} never holds {listed(unseen)}"
            if is_equal:
                raise InputError(f"{never}, only {listed(sorted(set(column.texts())), 12)}.")
            table.notes.append(f"{never}, so that leaves out no row.")
        if is_equal:
            wanted[column] = wanted.get(column, False) | holds[column.codes]
        else:
            kept &= ~holds[column.codes]
    kept = np.logical_and.reduce([kept, *wanted.values()])
    if not kept.any():
        raise InputError(f"{table.source}: no row meets every --where at once.")
    return table.take(np.flatnonzero(kept))


def _holding(column: Column, value: str) -> tuple[np.ndarray, list[str]]:
    """Which distinct cells are `value`, or else an item of that list, and the items not seen."""
    texts = np.array(column.texts(), dtype=object)
    keys = np.array([_loose(text) for text in texts], dtype=object)

    def cells(item: str) -> np.ndarray:
        return exact if (exact := texts == item).any() else keys == _loose(item)

    items = [item.strip() for item in value.split(",")]
    if cells(value).any() or not any(cells(item).any() for item in items):
        items = [value]
    found = np.array([cells(item) for item in items])
    return found.sum(axis=0) > 0, [i for i, f in zip(items, found, strict=True) if not f.any()]


def _loose(text: str) -> str:
    return label_key(text.removesuffix(" 00:00:00"))


def leave_out(options: ReadOptions, site: str) -> str:
    """The advice for a site that may be none, such as the whole country."""
    if len(header_parts(options.site)) > 1:
        return "--where leaves rows out"
    return f"--where {shown(f'{options.site}!={site}')} leaves such rows out"


def in_window(points: np.ndarray, times: Times, options: ReadOptions) -> np.ndarray:
    """Which of `points`, which are like those of `times`, lie from --start to --end."""
    inside = np.ones(len(points), dtype=bool)
    # A model's calendar cannot be compared with ours, but ISO dates sort as text.
    comparable = np.array([p.isoformat() for p in points]) if points.dtype == object else points
    if options.start is not None:
        inside &= comparable >= _extent(options.start, "--start", times, options)[0]
    if options.end is not None:
        inside &= comparable <= _extent(options.end, "--end", times, options)[1]
    if not inside.any():
        first, last = labels_of(points[[0, -1]])
        raise InputError(f"--start and --end leave no row: the times run from {first} to {last}.")
    return inside


def _extent(given: Any, flag: str, times: Times, options: ReadOptions) -> tuple[Any, Any]:
    """The first and last moment of a time, which may be a whole day, month or year."""
    text, kind = text_of(given), times.points.dtype.kind
    written = times.written.get(header_key(text))
    if kind == "f":
        number = number_in(text) if written is None else written
        if number is not None:
            return number, number
    elif kind == "O" and re.fullmatch(r"\d{4}(-\d\d){0,2}([T ][\d:]+)?", text):
        return text.replace(" ", "T"), text.replace(" ", "T") + "~"
    elif kind == "M" and written is not None:
        return written, written if times.weeks else max(written, _last_moment(written, text))
    moments = _moments(text, times, options.date_format)
    are_years = kind == "f" and 1000 < times.points[0] <= times.points[-1] < 3000
    if len(moments) != 1 or not (kind == "M" or are_years):
        raise InputError(
            f"{flag} takes a time such as {labels_of(times.points[:1])[0]}, not {shown(text)}."
        )
    moment = moments.pop()
    if are_years:
        return moment.year, moment.year
    if moment.tzinfo is not None:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    first = np.datetime64(moment, "us")
    return first, _last_moment(first, text)


def _moments(text: str, times: Times, date_format: str | None) -> set[datetime]:
    if re.fullmatch(r"[1-9]\d{3}", text):
        return {datetime(int(text), 1, 1)}
    if times.weeks == "mmwr" and "w" in text.lower() and (pair := year_and_week(text)):
        return set(filter(None, [mmwr_start(*pair)]))
    if moment := by_pattern(text, date_format or ""):
        return {moment}
    found = readings(text)
    return {found[date_format]} if date_format in found else set(found.values())


def _last_moment(first: np.datetime64, text: str) -> np.datetime64:
    count, unit = period_length(text)
    following = first.astype(f"datetime64[{unit}]") + count
    return following.astype(first.dtype) - np.timedelta64(1, "us")
