"""The effect at a known date, in words."""

import math

from stcp_jax.posterior.effects import Effect, most_telling
from stcp_jax.report.prose.effects import effect_sentence, in_points, levels_from
from stcp_jax.report.prose.phrases import period
from stcp_jax.report.prose.wording import to_one
from stcp_jax.results.effect import EffectEstimate, Stretch
from stcp_jax.search.grades import STRONG, grade_of
from stcp_jax.text import counted, listed

NO_CONTROLS = (
    "There are no control sites, so anything else that happened at that date is in this effect."
)


def telling_level(result: EffectEstimate) -> int:
    """The place in each tuple of effects of the level that everything is told at."""
    return result.effects.index(most_telling(result.effects))


def since(result: EffectEstimate) -> str:
    treatment, labels = result.treatment, result.panel.time_labels
    if treatment.is_staggered:
        return f"from each site's date ({labels[treatment.first]} to {labels[treatment.last]})"
    return f"from {labels[treatment.first]}"


def _verdict(result: EffectEstimate) -> str:
    effect = most_telling(result.effects)
    if not effect.is_clear:
        return "No clear effect"
    moved = "rose" if effect.difference > 0 else "fell"
    beside = " against the controls" * result.treatment.has_controls
    return f"The levels {'probably ' * (grade_of(result.log_bf) is None)}{moved}{beside}"


def headline(result: EffectEstimate) -> str:
    doubt = ", but the groups differed before" * (result.parallel_before is False)
    return f"{_verdict(result)} {since(result)}{doubt}"


def _odds(log_bf: float) -> str:
    if abs(log_bf) < math.log(1.05):
        return "The odds of an effect at that date are even."
    if log_bf < 0:
        return f"The data favour no effect at that date by {to_one(log_bf)}."
    grade = grade_of(log_bf)
    weight = f"{grade} evidence" if grade else f"short of the {STRONG:g} to 1 of strong evidence"
    return f"The data favour an effect at that date over none by {to_one(log_bf)}: {weight}."


def _size(result: EffectEstimate) -> str:
    treatment, within = result.treatment, result.settings.get("within")
    sites = counted(len(result.by_site), "treated site" if treatment.has_controls else "site")
    sites = sites.removeprefix("1 ")
    whole = result.running[-1]
    when = f"over {period(result.panel, whole.first, whole.last)}"
    if whole.first == whole.last:
        when = f"at {result.panel.time_labels[whole.last - 1]}"
    if treatment.is_staggered:
        when = f"within {counted(within, 'time point')} of" if within else "since"
        when += " their dates"
    sentence = effect_sentence(result.panel, result.effects, "the effect")
    return f"At the {sites}, {when}, r{sentence[1:]}"


def _by_site(result: EffectEstimate) -> list[str]:
    level = telling_level(result)
    by_site = {site: effects[level] for site, effects in result.by_site.items()}
    if len(by_site) < 2 or not (result.treatment.has_controls and result.effects[level].is_clear):
        return []
    largest = sorted(by_site, key=lambda site: -abs(by_site[site].difference))
    n_clear = sum(effect.is_clear for effect in by_site.values())
    return [f"It is clear at {n_clear} of them, and largest at {listed(largest[:3])}."]


def _comparison(result: EffectEstimate) -> str:
    if not result.treatment.has_controls:
        return NO_CONTROLS
    controls = counted(int((~result.treatment.treated).sum()), "control site")
    if result.parallel_before is None:
        return f"There are too few earlier reports to check that the {controls} moved alike."
    p = "p < 0.001" if result.parallel_p_value < 0.001 else f"p = {result.parallel_p_value:.2g}"
    if result.parallel_before:
        return (
            f"Before the date, the treated sites and the {controls} moved alike, as far as the "
            f"data show ({p}). The effect assumes that they would have gone on doing so."
        )
    return (
        f"The treated sites and the {controls} did not move alike before the date ({p}). So the "
        "controls may not show what would have happened, and this difference may be no effect."
    )


def failed_placebos(result: EffectEstimate) -> list[tuple[Stretch, Effect]]:
    pairs = ((placebo, placebo.effects[telling_level(result)]) for placebo in result.placebos)
    return [(placebo, effect) for placebo, effect in pairs if effect.is_clear]


def _placebos(result: EffectEstimate) -> str:
    if not result.placebos:
        return "The panel begins too soon before the date to try placebo dates."
    tried, failed = counted(len(result.placebos), "placebo date"), failed_placebos(result)
    if not failed:
        return f"The same estimate at {tried}, before the real one, shows no clear effect."
    placebo, effect = max(failed, key=lambda pair: abs(pair[1].difference))
    return (
        f"The same estimate also shows an effect at {len(failed)} of {tried}, where there was "
        f"none: from {result.panel.time_labels[placebo.first - 1]}, {in_points(effect)}."
    )


def describe(result: EffectEstimate) -> list[str]:
    return [
        f"{headline(result)}.",
        " ".join([_size(result), *_by_site(result)]),
        _odds(result.log_bf),
        _comparison(result),
        _placebos(result),
    ]


def cautions(result: EffectEstimate) -> list[str]:
    told = ["EP did not fully settle, so treat the interval as rough."] * (not result.converged)
    if (index := result.other_change) is not None:
        again = f"The model finds another change at about {result.panel.time_labels[index]}"
        told.append(
            f"{again}, so the effect is measured only up to there. --within sets another end."
            if result.running[-1].last <= index
            else f"{again}. That was taken for another event, through which this effect lasts. "
            "If it is a part of the effect, or its end, go by the event study."
        )
    return told


def share_name(result: EffectEstimate) -> str:
    return levels_from(result.panel, result.effects[telling_level(result)].at_or_above)
