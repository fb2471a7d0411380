"""Measurements, and bounds on them such as <10, to the bins that `--cuts` makes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from stcp_jax.data.parse.codes import missing_or_recode
from stcp_jax.data.parse.numbers import number_in, parse_numbers
from stcp_jax.data.table import Column, Table, text_of
from stcp_jax.errors import listed, shown

_NUMBER = r"[-+−]?[$€£]?[.,]?\d(?:[\d.,' ]*\d)?(?:e[-+]?\d+)?(?: ?[%$€£])?"
_BOUNDS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<below><|less than|fewer than|under|below) ?(?P<high>{_NUMBER})",
        rf"(?:<=|=<|≤) ?(?P<high>{_NUMBER})",
        rf"(?P<high>{_NUMBER}) or (?:less|fewer)",
        rf"(?P<above>>|more than|greater than|over|above) ?(?P<low>{_NUMBER})",
        rf"(?:>=|=>|≥) ?(?P<low>{_NUMBER})",
        rf"(?P<low>{_NUMBER})(?: ?\+| or more)",
        rf"(?P<low>{_NUMBER}) ?(?:-|–|to) ?(?P<below><)? ?(?P<high>{_NUMBER})",
    )
]
_MAY_BE_BOUND = re.compile(r"[<>≤≥=]|\d ?[-–+]|[a-df-z]", re.IGNORECASE)


def bin_values(values: np.ndarray, cuts: Sequence[float]) -> np.ndarray:
    """Levels from 1, and 0 for NaN. A value equal to a cut goes up."""
    return np.where(np.isnan(values), 0, 1 + np.searchsorted(cuts, values, side="right"))


def bin_names(cuts: Sequence[float]) -> tuple[str, ...]:
    edges = [text_of(cut) for cut in cuts]
    between = [f"{low} to <{high}" for low, high in pairwise(edges)]
    return (f"<{edges[0]}", *between, f">={edges[-1]}")


def parse_measurements(
    column: Column, table: Table, missing: Sequence[str], cuts: Sequence[float]
) -> np.ndarray:
    """The number in each distinct cell. A bound gets the nearest number that it allows."""
    advice = partial(missing_or_recode, column)
    coded = {code.casefold() for code in missing}
    bounds = {i: b for i, cell in enumerate(column.cells) if (b := _bounds(cell, coded))}
    if not bounds:
        return parse_numbers(column, table, missing, advice)
    words = [code for code in missing if number_in(code) is None]

    def ends(side: str, other: str) -> np.ndarray:
        """Read among the plain numbers, which settle the decimal mark."""
        texts = {i: bound.get(side) or bound[other] for i, bound in bounds.items()}
        cells = [texts.get(i, cell) for i, cell in enumerate(column.cells)]
        return parse_numbers(replace(column, cells=cells), table, words, advice)

    values, highs = ends("low", "high"), ends("high", "low")
    is_code = np.isin(
        values, [number for code in missing if (number := number_in(code)) is not None]
    )
    values[is_code & ~np.isin(np.arange(len(values)), list(bounds))] = np.nan
    for cell, bound in bounds.items():
        low = np.nextafter(values[cell], np.inf) if "above" in bound else values[cell]
        high = np.nextafter(highs[cell], -np.inf) if "below" in bound else highs[cell]
        values[cell] = low if "low" in bound else high
        low, high = low if "low" in bound else -np.inf, high if "high" in bound else np.inf
        if low > high:
            raise column.error(cell, f"is not a number; {advice(cell)}")
        if inside := [cut for cut in cuts if low < cut <= high]:
            raise column.error(
                cell,
                f"could lie on either side of the cut at {text_of(inside[0])}; change --cuts, or, "
                + advice(cell),
            )
    table.notes.append(
        f"Column {shown(column.name)} holds bounds, and each was put in the bin that it lies in: "
        f"{listed(sorted(text_of(column.cells[cell]) for cell in bounds))}."
    )
    return values


def _bounds(cell: Any, coded: set[str]) -> dict[str, str]:
    if not isinstance(cell, str) or len(cell) > 100 or not _MAY_BE_BOUND.search(cell):
        return {}
    text = text_of(cell).casefold()
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _BOUNDS)), None)
    if match is None or text in coded:
        return {}
    return {name: part for name, part in match.groupdict().items() if part}
