"""What a fit's changes and covariates do to the shares of reports."""

from stcp_jax.data.panel import Panel
from stcp_jax.posterior.effects import most_telling
from stcp_jax.posterior.slopes import Slope
from stcp_jax.report.prose.effects import effect_sentence, in_points, levels_from
from stcp_jax.report.prose.phrases import period
from stcp_jax.results.fit import Fit

_MOST_SLOPES = 12


def change_effect(fit: Fit | None, indices: tuple[int, ...]) -> list[str]:
    """The effect of the changepoint at one of these `indices`, if `fit` has one."""
    if fit is None:
        return []
    told = []
    for index, segment in zip(fit.changepoints, fit.segments[1:], strict=True):
        if index in indices and (effects := fit.effects[index]):
            sentence = effect_sentence(fit.panel, effects, "the change")
            told.append(f"In the model, over {period(fit.panel, *segment)}, r{sentence[1:]}")
    return told


def slope_sentence(panel: Panel, slope: Slope, segment: tuple[int, int] | None) -> str:
    """`segment` is its first and last time point, unless it holds throughout."""
    effect, name = most_telling(slope.effects), slope.covariate
    when = f" over {period(panel, *segment)}" if segment else ""
    cause = f"A rise of {slope.step:,.12g} in {name}"
    if slope.yes_no:
        cause = name if " vs " in name else f"{name}, yes against no"
    per_unit, lower, upper = (
        f"{x:+.3g}".replace("-", "−") for x in (slope.per_unit, slope.lower, slope.upper)
    )
    return (
        f"{cause}{when}: {in_points(effect)} in reports at "
        f"{levels_from(panel, effect.at_or_above)}. The {'mean ' * slope.varying}slope is "
        f"{per_unit} a unit ({lower} to {upper}) on the hidden scale."
    )


def fitted_slope(fit: Fit, slope: Slope) -> str:
    segment = fit.segments[slope.segment - 1] if fit.changepoints else None
    return slope_sentence(fit.panel, slope, segment)


def fit_effects(fit: Fit) -> list[str]:
    """A sentence for each change, and then for each of the first few slopes."""
    slopes = [slope for slope in fit.slopes if slope.effects]
    rest = len(slopes[_MOST_SLOPES:])
    return [
        *change_effect(fit, tuple(fit.changepoints)),
        *(fitted_slope(fit, slope) for slope in slopes[:_MOST_SLOPES]),
        *[f"The report and slopes.csv have {rest} more."] * bool(rest),
    ]
