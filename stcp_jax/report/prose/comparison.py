"""A comparison of models, in words."""

import math

import pandas as pd

from stcp_jax.report.prose.wording import odds
from stcp_jax.search.grades import STRONG
from stcp_jax.text import listed


def verdicts(table: pd.DataFrame) -> list[str]:
    """What the table of `compare` says by each of its two measures."""
    best, *rest = table.itertuples()
    close = [row.name for row in rest if -row.elpd_difference <= 2 * row.elpd_error]
    margin = (
        f"but is within two standard errors of {listed(close)}"
        if close
        else "by more than two standard errors"
    )
    first, second, *_ = table.sort_values("log_bf", ascending=False, kind="stable").itertuples()
    weak = ", which is not strong" * bool(-second.log_bf < math.log(STRONG))
    return [
        f"{best.name} predicts a left-out report best, {margin}.",
        f"The evidence favours {first.name} over {second.name} by {odds(-second.log_bf)}{weak}.",
    ]


def cautions(table: pd.DataFrame) -> list[str]:
    told = []
    if searched := table["name"][table["searched"]].tolist():
        told.append(
            f"The changepoints of {listed(searched)} were chosen from these data, which flatters "
            "both measures. The odds that detect gives allow for the search."
        )
    if unsettled := table["name"][~table["converged"]].tolist():
        told.append(f"The computation did not fully settle for {listed(unsettled)}.")
    return told
