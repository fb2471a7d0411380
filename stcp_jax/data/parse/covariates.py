"""A column to a covariate."""

from dataclasses import replace

import numpy as np

from stcp_jax.data.options import ReadOptions
from stcp_jax.data.parse.codes import missing_codes, recoded, recoded_numbers, without_flags
from stcp_jax.data.parse.fills import without_fills
from stcp_jax.data.parse.numbers import number_in, parse_numbers
from stcp_jax.data.table import Column, Table
from stcp_jax.errors import shown

_TRUTH = {"true": 1, "false": 0, "yes": 1, "no": 0}
_LARGEST = 1e100  # squares of larger numbers may overflow


def parse_covariate(column: Column, table: Table, options: ReadOptions) -> np.ndarray:
    """The covariate in each row, NaN where it is missing."""
    general, codes = missing_codes(options, column.name)
    # 0 or 9 may mean "no level" and still be an ordinary value of a covariate; -999 is not.
    ordinary = {c: n for c in general if (n := number_in(c)) is not None and "99" not in c}
    codes += [code for code in general if code not in ordinary]
    column = without_flags(recoded(column, table, options, is_response=False), table, codes)
    cells = [_TRUTH.get(c.strip().lower(), c) if isinstance(c, str) else c for c in column.cells]
    advice = "a covariate is numbers throughout, or yes and no, or categories in words"
    numbers = parse_numbers(replace(column, cells=cells), table, codes, lambda _: advice)
    numbers = without_fills(numbers, column, table, recoded_numbers(options))
    if (np.abs(numbers) > _LARGEST).any():
        raise column.error(int(np.nanargmax(np.abs(numbers))), "is too large")
    table.notes += [
        f"{code} in covariate {shown(column.name)} was read as a number. If it means no data "
        f"there too, give --missing {shown(f'{column.name}={code}')}, which discards those values."
        for code, number in ordinary.items()
        if number in numbers
    ]
    return numbers[column.codes]
