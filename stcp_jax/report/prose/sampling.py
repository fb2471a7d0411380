"""Warnings about chains that did not converge."""

import pandas as pd

from stcp_jax.posterior.convergence import MAX_RHAT, MIN_ESS, falls_short, is_monitored, label
from stcp_jax.text import listed


def _named(rows: pd.DataFrame, most: int) -> str:
    worst_first = rows.sort_values("ess_bulk", na_position="first", kind="stable")
    columns = (worst_first[column] for column in ("name", "segment", "rhat", "ess_bulk"))
    return listed(
        [
            f"{label(name, segment)} (R-hat {rhat:.2f}, ESS {ess:.0f})"
            for name, segment, rhat, ess in zip(*columns, strict=True)
        ],
        most,
    )


def shortfall_warnings(summary: pd.DataFrame, n_draws: int, flag: str) -> list[str]:
    """Sentences that name the parameters which miss a target. `flag` is the one to raise."""
    short, monitored = falls_short(summary), is_monitored(summary)
    targets = f"R-hat below {MAX_RHAT} and bulk ESS above {MIN_ESS}"
    warnings = []
    if (short & monitored).any():
        warnings.append(
            f"Sampling stopped at {n_draws} draws a chain, short of {targets} for "
            f"{_named(summary[short & monitored], 30)}. Do not rely on these estimates; "
            f"raise {flag}."
        )
    if (short & ~monitored).any():
        warnings.append(
            f"Sampling does not wait for the single fields' parameters or the varying slopes, and "
            f"these are short of {targets}: {_named(summary[short & ~monitored], 6)}. "
            "Raise --draws if you need them."
        )
    return warnings
