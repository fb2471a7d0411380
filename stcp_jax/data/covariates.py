"""Covariates: those in the table, the built-in ones, and warnings about them."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stcp_jax.data.errors import shown
from stcp_jax.data.levels import missing_codes, note_sentinels
from stcp_jax.data.numbers import number_in, parse_numbers
from stcp_jax.data.options import ReadOptions
from stcp_jax.data.panel import SITE_EFFECT, Covariates
from stcp_jax.data.table import Column, Table, text_of

TREND = "(trend)"
_SEASON = re.compile(r"\(season (sin|cos) ([\d.e+]+)\)")
_TRUTH = {"true": 1, "false": 0, "yes": 1, "no": 0}
_LARGEST = 1e100  # squares of larger numbers may overflow


def parse_covariate(column: Column, table: Table, options: ReadOptions) -> np.ndarray:
    """The covariate in each row, NaN where it is missing."""
    general, codes = missing_codes(options, column.name)
    # 0 or 9 may mean "no level" and still be an ordinary value of a covariate; -999 is not.
    ordinary = {c: n for c in general if (n := number_in(c)) is not None and "99" not in c}
    codes += [code for code in general if code not in ordinary]
    cells = [_TRUTH.get(c.strip().lower(), c) if isinstance(c, str) else c for c in column.cells]
    advice = "; a covariate is numeric, so give a category as columns of 0 and 1"
    numbers = parse_numbers(replace(column, cells=cells), table, codes, advice)
    if (np.abs(numbers) > _LARGEST).any():
        raise column.error(int(np.nanargmax(np.abs(numbers))), "is too large")
    note_sentinels(numbers, column, table)
    table.notes += [
        f"{code} in covariate {shown(column.name)} was read as a number. If it means no data "
        f"there too, give --missing {shown(f'{column.name}={code}')}."
        for code, number in ordinary.items()
        if number in numbers
    ]
    return numbers[column.codes]


def built_in(name: str, times: np.ndarray) -> np.ndarray | None:
    """The raw values of a built-in covariate at these times, or None if `name` is not one."""
    if name == TREND:
        return np.asarray(times, dtype=float)
    if name == SITE_EFFECT:
        return np.ones(len(times))
    if season := _SEASON.fullmatch(name):
        wave = np.sin if season[1] == "sin" else np.cos
        # Rounded, so that a wave seen only at its zeros is constant and not amplified noise.
        return wave(2 * np.pi * np.asarray(times) / float(season[2])).round(12)
    return None


def built_in_names(options: ReadOptions) -> tuple[list[str], list[str]]:
    """The fixed and the varying covariates that the options ask for."""
    waves = [f"(season {w} {text_of(p)})" for p in options.periods for w in ("sin", "cos")]
    return [TREND] * options.trend + waves, [SITE_EFFECT] * options.site_effects


def standardised(raw: Mapping[str, np.ndarray], shape: tuple[int, int]) -> Covariates:
    """From (time, site) arrays. The site effect stays 1."""
    values = np.empty((*shape, len(raw)))
    for position, array in enumerate(raw.values()):
        values[..., position] = array
    covariates = Covariates.standardise(list(raw), values)
    is_site_effect = np.array([name == SITE_EFFECT for name in raw], dtype=bool)
    return replace(
        covariates,
        values=np.where(is_site_effect, 1.0, covariates.values),
        centre=np.where(is_site_effect, 0.0, covariates.centre),
    )
