"""What to try when a posterior predictive check fails."""

from stcp_jax.data.panel import SITE_EFFECT
from stcp_jax.posterior.checks import PredictiveChecks


def check_warnings(checks: PredictiveChecks) -> list[str]:
    """A sentence for each failed check, with what to try."""
    table = checks.table()
    return [_advice(checks, name) for name in table["check"][~table["passed"]]]


def _advice(checks: PredictiveChecks, check: str) -> str:
    more = checks.is_excess(check)
    if check == "trend":
        return (
            "Levels rise or fall steadily in a way that the model does not expect, "
            "and a trend can be mistaken for a change. Try --trend."
        )
    if check == "season":
        period = checks.strongest_period()
        steps = f"{period:.0f}" if period > 9.5 else f"{period:.2g}"
        return (
            "Levels come in waves that the model does not expect, and waves can be mistaken "
            f"for changes. The misfit is largest at a period of about {steps} time steps. Try "
            f"--season {steps}, or the true length of the cycle if there is one."
        )
    if check == "shares_by_site":
        has_effects = SITE_EFFECT in checks.panel.varying.names
        remedy = "a covariate that tells them apart" if has_effects else "--site-effects"
        return f"Some sites stay higher or lower than the model expects. Try {remedy}."
    if check == "shares_by_time":
        other = ", or another covariate" * checks.panel.has_covariates
        return (
            f"The share of each level varies {'more' if more else 'less'} over time than the "
            f"model expects. Try --trend or --season PERIOD{other}."
        )
    if more:
        return (
            "Sites keep their level from one time point to the next more often than the model "
            "expects. Try --site-effects, and see whether old values were carried forward."
        )
    return (
        "Sites change level from one time point to the next more often than the model expects. "
        "Try --season PERIOD, and see whether gaps in reporting were recorded as a level."
    )
