"""A column of words to yes/no covariates: one for each category but the first."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.codes import label_key, missing_codes
from stcp_jax.data.parse.covariates import parse_covariate
from stcp_jax.data.table import MISSING_SPELLINGS, Column, Table, text_of
from stcp_jax.errors import InputError, listed, shown

_MOST_CATEGORIES = 30
_ABSENT = MISSING_SPELLINGS - {"none"}  # which is a category, beside "partial" and "full"
_LIKE_A_NUMBER = re.compile(r"[\W\d_]*\d[\W\d_]*(e[-+]?\d+)?")
_LIKE_A_BAND = re.compile(r"\d{1,3} ?[-–] ?\d{1,3}|\d+\+")


def parse_covariates(
    name: str, column: Column, table: Table, options: ReadOptions
) -> dict[str, np.ndarray]:
    """The covariates that a column makes, by name: itself, or its categories' indicators."""
    try:
        return {name: parse_covariate(column, table, options)}
    except InputError:
        keys = _keys(column, options)
        # A word among numbers is a slip or a code, and not a category.
        if not column.order and any(map(_is_like_a_number, keys)):
            raise
    labels: dict[str, str] = {}
    for text in [*map(text_of, column.order), *sorted(column.texts(), key=_in_order)]:
        if _key(text) in keys:
            labels.setdefault(_key(text), text)
    if not 1 < len(labels) <= _MOST_CATEGORIES:
        raise InputError(
            f"{table.source}: covariate {shown(name)} holds {listed(labels.values(), 3)}. It must "
            f"be numbers, yes and no, or 2 to {_MOST_CATEGORIES} categories."
        )
    first, *others = labels.values()
    table.notes.append(
        f"Covariate {shown(name)} was read as categories, with {listed(others)} each compared "
        f"with {shown(first)}."
    )
    return {f"{name}={other} vs {first}": _indicator(column, keys, other) for other in others}


def known_categories(
    table: Table, names: Sequence[str], options: ReadOptions
) -> dict[str, np.ndarray]:
    """Those indicators among the covariates `names` whose column `table` has."""
    parts = [m for name in names if (m := re.fullmatch("(.+?)=(.+) vs (.+)", name))]
    found = {}
    for part in parts:
        if (column := table.find(part[1])) is None:
            continue
        known = [label for m in parts if m[1] == part[1] for label in (m[3], m[2])]
        keys = _keys(column, options)
        if new := [i for i, key in enumerate(keys) if key and key not in map(_key, known)]:
            raise column.error(new[0], f"is not among {listed(dict.fromkeys(known))}")
        found[part[0]] = _indicator(column, keys, part[2])
    return found


def _key(label: object) -> str:
    """Neither case, nor the letters' width, nor a closing full stop makes another category."""
    key = label_key(unicodedata.normalize("NFKC", text_of(label)))
    return key if key in _ABSENT else key.removesuffix(".")


def _in_order(text: str) -> tuple[str, str]:
    return text.casefold(), text


def _is_like_a_number(key: str) -> bool:
    return bool(_LIKE_A_NUMBER.fullmatch(key)) and not _LIKE_A_BAND.fullmatch(key)


def _keys(column: Column, options: ReadOptions) -> list[str]:
    """Each distinct cell's category, which is empty where it has none."""
    general, own = missing_codes(options, column.name)
    absent = _ABSENT | set(map(_key, general + own))
    return ["" if key in absent else key for key in map(_key, column.cells)]


def _indicator(column: Column, keys: list[str], label: str) -> np.ndarray:
    return np.array([key == _key(label) if key else np.nan for key in keys], float)[column.codes]
