"""How the estimates were made, and warnings if they did not converge."""

import pandas as pd

from stcp_jax.posterior.convergence import (
    MAX_PARETO_K,
    MAX_RHAT,
    MAX_UNCONVERGED_SHARE,
    MIN_ESS,
    falls_short,
    is_monitored,
    label,
)
from stcp_jax.results.fit import Fit
from stcp_jax.text import listed

BY_EP = "The estimates are by expectation propagation (EP), an approximation."
EP_FELL_SHORT = "Estimates by EP were tried as well, and did not converge either."


def by_ep_instead(budget: int) -> str:
    return (
        f"{BY_EP} The exact sampler was not on course to converge within {budget:,} draws a "
        "chain; --estimates gibbs samples regardless."
    )


def by_strata(shares: tuple[float, ...]) -> str:
    weights = listed([f"{share:.0%}" for share in shares], len(shares))
    return (
        f"The posterior has {len(shares)} modes, and chains of their own sampled each. Their "
        f"weights, {weights}, are by expectation propagation (EP), an approximation."
    )


def unvisited_mode(share: float) -> str:
    return (
        f"The chains missed about {share:.0%} of the posterior, which lies at another mode. The "
        "intervals may be too narrow: use --estimates ep."
    )


def weight_diagnostics(fit: Fit) -> str:
    return f"ESS {fit.weights_ess:.0f}, Pareto k {fit.pareto_k:.2f}"


def weight_warnings(fit: Fit, unconverged_share: float) -> list[str]:
    if unconverged_share >= MAX_UNCONVERGED_SHARE:
        cause = f"EP did not settle on {unconverged_share:.0%} of the posterior"
    else:
        cause = (
            f"EP's importance weights ({weight_diagnostics(fit)}) are short of an ESS above "
            f"{MIN_ESS} and a Pareto k below {MAX_PARETO_K}"
        )
    advice = "Do not rely on these estimates; try another --seed, or --estimates gibbs."
    return [] if fit.converged else [f"{cause}. {advice}"]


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
