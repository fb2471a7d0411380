"""What `find` found, in a few plain lines."""

from collections.abc import Iterator

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.data.steps import describe_step, steps_in_a_year
from stcp_jax.report.prose.effects import effect_sentence
from stcp_jax.report.prose.fit_effects import slope_sentence
from stcp_jax.report.prose.footing import turnover_warning
from stcp_jax.report.prose.movement import how_far_levels_moved
from stcp_jax.report.prose.phrases import period
from stcp_jax.report.prose.places import region_name
from stcp_jax.report.prose.wording import likely_dates
from stcp_jax.results.decomposition import DecomposedGroups, Decomposition, FoundChange
from stcp_jax.text import counted, listed

_MOST_NAMED, _MOST_REGIONAL, _MOST_LISTED, _MOST_GROUPS = 5, 5, 6, 20
_CYCLES = {"yearly": 365.25, "half-yearly": 365.25 / 2, "weekly": 7.0, "daily": 1.0}


def chance(probability: float) -> str:
    """It is a share of some hundreds of draws, so more digits would be noise."""
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def steps(panel: Panel, count: float) -> str:
    """Such as "3 weeks"."""
    number = f"{count:,.1f}".removesuffix(".0")
    if panel.step_unit and panel.step_size == 1:
        return f"{number} {panel.step_unit}{'s' * (count != 1)}"
    size = f" of {describe_step(panel)}" * bool(panel.step_unit)
    return f"{number} step{'s' * (count != 1)}{size}"


def name(change: FoundChange) -> str:
    """Such as "regional rise"."""
    if change.kind == "pattern":
        return "change of pattern"
    move = "rise" if change.direction == "up" else "fall"
    if change.kind == "slope":
        return f"{move} in the slope of {change.covariate}"
    return f"regional {move}" if change.kind == "regional" else move


def _when(panel: Panel, change: FoundChange) -> str:
    place = f"{change.last_before} (time point {change.index})"
    sure = f"{change.grade} ({chance(change.probability)})"
    if change.steps_taken == 1:
        return f"after {place}, in one step: {sure}"
    return f"over {steps(panel, change.steps_taken)}, half made after {place}: {sure}"


def _where(panel: Panel, change: FoundChange) -> Iterator[str]:
    if change.region is not None:
        yield f"The region is {region_name(panel, change.region)}."
    if panel.n_sites == 1 or change.kind == "slope":
        return
    shifts = change.shifts
    named = shifts.has_moved
    ways = [("rose", 1), ("fell", -1)][:: -1 if change.direction == "down" else 1]
    for verb, sign in ways:
        own = np.flatnonzero(named & (sign * shifts.size > 0))
        own = own[np.argsort(-sign * shifts.size[own], kind="stable")]
        names = listed([panel.sites[i] for i in shifts.positions[own]], _MOST_NAMED)
        if len(own) == panel.n_sites:
            yield f"All {len(own):,} sites {verb}."
        elif 2 * len(own) >= panel.n_sites and change.kind == "common":
            yield f"It was widespread: {len(own):,} of {panel.n_sites:,} sites {verb}."
            return
        elif len(own):
            yield f"{len(own):,} of {panel.n_sites:,} sites clearly {verb}: {names}."
    if not named.any() and change.kind != "pattern":
        yield "No single site clearly moved further than it usually drifts."


def _size(panel: Panel, change: FoundChange) -> Iterator[str]:
    if change.kind == "pattern":
        yield "Sites vary around the common path in a new way from then on."
    elif change.effects and change.kind != "slope":
        sentence = effect_sentence(panel, change.effects)
        among = " there" * (change.kind == "regional")
        yield f"Up to {panel.time_labels[change.until - 1]}, r{sentence[1:]}".replace(
            "reports", f"reports{among}", 1
        )
    if change.kind != "pattern" and change.kinds["pattern"] >= 0.5:
        yield "The pattern across sites changed too."
    if change.kind != "slope" and change.covariate is not None:
        yield (
            f"So did the slope of {change.covariate}."
            if change.kinds["pattern"] >= 0.5
            else f"The slope of {change.covariate} changed too."
        )


def story(panel: Panel, change: FoundChange, end: FoundChange | None = None) -> str:
    """`end` is the finding that undoes it, if it begins an episode."""
    opening = f"{name(change)[0].upper()}{name(change)[1:]} {_when(panel, change)}"
    if end is not None:
        opening = f"Episode: a {name(change)} {_when(panel, change)}, and back {_when(panel, end)}"
    dates = [likely_dates(panel, change.credible_set)] * (len(change.credible_set) > 1)
    return " ".join([f"{opening}.", *_size(panel, change), *_where(panel, change), *dates])


def told(result: Decomposition) -> list[tuple[FoundChange, FoundChange | None]]:
    """Each finding or episode, with only the few regional ones that moved most sites."""
    begun = {f.index: f for f in result.findings}
    ends = {begun[f.ends_episode]: f for f in result.findings if f.ends_episode in begun}
    alone = [f for f in result.findings if f in ends or f not in ends.values()]
    regional = sorted((f for f in alone if f.kind == "regional"), key=lambda f: -len(f.sites))
    return [(f, ends.get(f)) for f in alone if f not in regional[_MOST_REGIONAL:]]


def stories(result: Decomposition) -> list[str]:
    return [story(result.panel, *pair) for pair in told(result)]


def opening(result: Decomposition) -> str:
    if result.findings:
        return f"Found {counted(len(result.findings), 'change')}."
    return (
        f"Found no change. {how_far_levels_moved(result.panel)} The panel's usual rises and falls "
        "could do as much, which does not show that nothing changed."
    )


def _spikes(result: Decomposition) -> Iterator[str]:
    panel = result.panel
    passed: list[str] = []
    latest: list[str] = []
    for spike in result.spikes:
        end = spike.index + spike.steps_taken
        when = period(panel, spike.index + 1, end) if spike.steps_taken > 1 else spike.first
        where = f" in {region_name(panel, spike.region)}" if spike.region else ""
        text = f"{spike.direction} at {when}{where} ({chance(spike.probability)})"
        (latest if end == panel.n_times else passed).append(text)
    if passed:
        what = "Spikes" if len(passed) > 1 else "A spike"
        yield f"{what}, which did not last: {listed(passed, _MOST_LISTED)}."
    if latest:
        yield f"The data end in a spike, {listed(latest)}. It is too early to tell if it will last."


def _background(result: Decomposition) -> Iterator[str]:
    panel, trend = result.panel, result.trend
    for season in (season for season in result.seasons if season.probability > 0.5):
        days = 365.25 * season.period / (steps_in_a_year(panel) or np.inf)
        cycle = next((f"{word} " for word, n in _CYCLES.items() if abs(days / n - 1) < 0.02), "")
        yield (
            f"A {cycle}season, with a period of {steps(panel, season.period)} "
            f"({chance(season.probability)}): {season.size:.1f} levels from trough to peak."
        )
    if trend.probability > 0.5:
        size, lower, upper = (
            f"{x:+z.1f}".replace("-", "−") for x in (trend.size, trend.lower, trend.upper)
        )
        yield (
            f"A smooth trend ({chance(trend.probability)}): {size} levels from the first time "
            f"point to the last (95% interval {lower} to {upper})."
        )


def _slopes(result: Decomposition) -> Iterator[str]:
    panel, slopes = result.panel, [slope for slope in result.slopes if slope.effects]
    for slope in slopes[: 2 * _MOST_LISTED]:
        cuts = sorted({f.index for f in result.findings if f.covariate == slope.covariate})
        bounds = [0, *cuts, panel.n_times][slope.segment - 1 :]
        yield slope_sentence(panel, slope, (bounds[0] + 1, bounds[1]) if cuts else None)
    if rest := len(slopes[2 * _MOST_LISTED :]):
        yield f"slopes.csv has {rest} more."


def remarks(result: Decomposition) -> list[str]:
    """All that follows the findings."""
    shown = {change for pair in told(result) for change in pair}
    rest = sum(finding not in shown for finding in result.findings)
    possible = [
        f"a {name(c)} after {c.last_before} ({chance(c.probability)})" for c in result.possible
    ]
    return [
        *[f"findings.csv has the {counted(rest, 'regional change')} that moved fewest sites."]
        * bool(rest),
        *_spikes(result),
        *_background(result),
        *[f"Possible, but less likely than not: {listed(possible, _MOST_LISTED)}."]
        * bool(possible),
        *_slopes(result),
    ]


def headline(result: Decomposition | DecomposedGroups) -> str:
    if isinstance(result, DecomposedGroups):
        changed = sum(map(bool, result.findings.values()))
        return f"Found a change in {changed:,} of {counted(len(result.results), 'group')}"
    if len(result.findings) > 2:
        first, *_, last = result.findings
        return f"{len(result.findings)} changes, from {first.first_after} to {last.first_after}"
    words = (
        " and ".join(f"a {name(f)} after {f.last_before}" for f in result.findings)
        or "no clear change"
    )
    return words[0].upper() + words[1:]


def in_brief(result: Decomposition) -> str:
    parts = [f"{name(f)} after {f.last_before} ({f.grade})" for f in result.findings]
    return listed(parts, _MOST_LISTED) or "no clear change"


def describe(result: Decomposition | DecomposedGroups) -> list[str]:
    if isinstance(result, Decomposition):
        return [
            opening(result),
            *stories(result),
            *remarks(result),
            *filter(None, [result.approximation]),
        ]
    lines = [
        f"{group}: {in_brief(part)}." for group, part in result.results.items() if part.findings
    ]
    if more := len(lines[_MOST_GROUPS:]):
        lines[_MOST_GROUPS:] = [f"And {more:,} more, which findings.csv lists."]
    total = len(result.results) + len(result.failures)
    return [
        f"{headline(result)}. {len(result.results)} of {counted(total, 'group')} finished. Each "
        "was analysed on its own, so among many groups expect a few likely findings by chance.",
        *lines,
    ]


def cautions(result: Decomposition, share_full: float) -> Iterator[str]:
    """`share_full` of the draws had a term in every slot."""
    changes = (*result.findings, *result.possible)
    yield from filter(None, (turnover_warning(result.panel, f.index) for f in result.findings))
    if not result.converged:
        worst = max(changes, key=lambda change: change.probability_error)
        yield (
            "The chains disagree on which changes there are, most of all about the one after "
            f"{worst.last_before}. Rival explanations fit about as well, so another --seed may "
            "give other probabilities."
        )
    if share_full > 0.2:
        yield (
            "The panel has as many changes and spikes as the model can hold at once, so lesser "
            "ones may be missed. Take a shorter period with --start and --end."
        )
