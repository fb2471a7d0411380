"""Results in plain words, for the terminal and the report."""

import math
from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from stcp_jax.data.covariates import built_in
from stcp_jax.data.panel import Panel
from stcp_jax.model.kinds import BY_NAME
from stcp_jax.report.prose.fit_effects import change_effect, fit_effects
from stcp_jax.report.prose.footing import spike_dates
from stcp_jax.report.prose.movement import how_far_levels_moved
from stcp_jax.report.prose.places import foremost, region_remarks, where
from stcp_jax.results.detection import Change, Detection, Finding, SpanTest
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups
from stcp_jax.results.result import is_forced
from stcp_jax.search.grades import DECISIVE, STRONG, grade_of
from stcp_jax.text import counted, listed, runs, span_name

_MILLION = math.log(1e6)
UNSETTLED = "The computation did not fully settle, so do not rely on the model's estimates."


def _after(panel: Panel, index: int) -> str:
    return f"after {panel.time_labels[index - 1]} (time point {index})"


def _factor(log_bf: float) -> str:
    """The larger side of the odds, to two digits, or to more where those would reach a grade."""
    exact = math.exp(abs(log_bf))
    rounded = float(f"{exact:.2g}")
    return f"{exact:.4g}" if rounded in (STRONG, DECISIVE) else f"{rounded:,.7g}"


def odds(log_bf: float | None) -> str:
    """A Bayes factor for a table, such as 14:1 or 1:2.6."""
    if log_bf is None or math.isnan(log_bf):
        return ""
    if abs(log_bf) > _MILLION:
        return ">1,000,000:1" if log_bf > 0 else "<1:1,000,000"
    return f"{_factor(log_bf)}:1" if log_bf > 0 else f"1:{_factor(log_bf)}"


def to_one(log_bf: float) -> str:
    return f"{'more than a million' if abs(log_bf) > _MILLION else _factor(log_bf)} to 1"


def favour(log_bf: float) -> str:
    if math.isnan(log_bf):
        return "no Bayes factor could be computed"
    if abs(log_bf) < math.log(1.05):
        return "the odds of a change are even"
    favoured = "a change over none" if log_bf > 0 else "no change"
    return f"the data favour {favoured} by {to_one(log_bf)}"


def threshold_of(result: Detection) -> float:
    return float(result.settings.get("threshold", DECISIVE))


def _disagreement(test: SpanTest) -> str | None:
    """What to say in place of the odds, if chains that sample the date ended apart."""
    if len(set(test.chain_indices)) < 2:
        return None
    answers = (
        f"time point {index}" if test.start <= index < test.end else "no change"
        for index in test.chain_indices
    )
    return f"the chains disagree ({', '.join(answers)}), so their Bayes factor cannot be trusted"


def _sampled_test(result: Detection, change: Change | Finding) -> SpanTest | None:
    """The test behind `change`, if its chains sampled the date."""
    behind = (test for test in result.tests if (test.start, test.end) == (change.start, change.end))
    return next((test for test in behind if test.chain_indices), None)


def likely_dates(panel: Panel, credible_set: Sequence[int]) -> str:
    labels = panel.time_labels
    dates = [
        labels[a - 1] if a == b else f"{labels[a - 1]} to {labels[b - 1]}"
        for a, b in runs(credible_set)
    ]
    return f"Its 95% credible set: after {listed(dates, 4).replace(', ', ' or ')}."


def level_shift(panel: Panel, finding: Finding) -> str:
    """The size of a finding, told at the level whose share moved most."""
    if not finding.shares_before:
        return "One side of it has no reports."
    before, after = (1 - np.cumsum(s)[:-1] for s in (finding.shares_before, finding.shares_after))
    j = np.abs(after - before).argmax()
    name = panel.level_names[j + 1]
    at = f"level {name}" if name.lstrip("-").isdigit() else f"“{name}”"
    size = f"{abs(finding.size):.{1 if abs(finding.size) >= 1 else 2}f} levels on average"
    moved = {
        "up": f"Up {size}",
        "down": f"Down {size}",
        "mixed": f"No common direction ({finding.size:+z.2f} levels on average)",
    }
    return (
        f"{moved[finding.direction]}: reports at {at}{' or above' * int(j + 2 < panel.n_levels)} "
        f"went from {before[j]:z.0%} to {after[j]:z.0%}."
    )


def kind_words(panel: Panel, kind: str) -> str:
    """What differs after a change of this kind.

    A new field V is drawn afresh, so it wins whenever sites move by unequal amounts, even if its
    scale and decays stay as they were. Hence "pattern", and not "size of the swings".
    """
    names = panel.covariates.names + panel.varying.names
    own = any(built_in(name, panel.times) is None for name in names)
    effects = "the effects of the covariates" if own else "the trend, season or site effects"
    pattern = "the pattern across sites" if panel.n_sites > 1 else "the course of the swings"
    return BY_NAME[kind].words(effects if names else None, pattern)


def _why_uncounted(result: Detection, finding: Finding) -> str:
    if is_forced(result):
        return "it is not among those asked for"
    if finding.log_bf <= math.log(threshold_of(result)):
        return f"that takes {threshold_of(result):,.12g} to 1 (--threshold)"
    if any(test.verdict == "edge" and test.index in finding.steps for test in result.tests):
        return "it would leave too short a segment (--min-segment)"
    return "the search made no split there"


def _finding_story(result: Detection, finding: Finding) -> str:
    panel, sampled = result.panel, _sampled_test(result, finding)
    doubt = sampled and _disagreement(sampled)
    strength = doubt or f"{finding.grade} evidence, {to_one(finding.log_bf)}"
    what = f"{'Regional ' * bool(finding.region)}{'spike' if finding.spike else 'change'}"
    if finding.spike:
        back = ["The levels then came back."]
        back += [f"The model is cut at time point {finding.index} all the same."] * finding.counted
        when = f"{what.capitalize()} {spike_dates(panel, finding.spike)}, and no lasting change"
        opening = f"{when}: {strength}."
        return " ".join([opening, level_shift(panel, finding), *where(panel, finding), *back])
    sentences = [
        f"{what.capitalize()} {_after(panel, finding.index)}: {strength}.",
        level_shift(panel, finding),
        *change_effect(result.fit, finding.steps if finding.counted else ()),
        *where(panel, finding),
    ]
    # Chains that hardly move give no credible set, only their own answers.
    if not sampled:
        sentences.append(likely_dates(panel, finding.credible_set))
    if len(finding.kinds) > 1:
        kind, share = max(finding.kinds.items(), key=lambda pair: pair[1])
        chance = "over 99%" if share > 0.99 else f"{share:.0%}"
        sentences.append(f"Likeliest to have changed: {kind_words(panel, kind)} ({chance}).")
    if not finding.counted and finding.region is None:
        sentences.append(f"Not counted as a changepoint: {_why_uncounted(result, finding)}.")
    return " ".join(sentences)


def _placed_story(result: Detection, change: Change) -> str:
    """A changepoint that the settings asked for and the evidence does not support."""
    sampled = _sampled_test(result, change)
    weight = sampled and _disagreement(sampled)
    weight = weight or f"in {span_name(change.start, change.end)} {favour(change.log_bf)}"
    opening = f"Changepoint {_after(result.panel, change.index)}, which is no finding"
    dates = "" if sampled else f" {likely_dates(result.panel, change.credible_set)}"
    return " ".join([f"{opening}: {weight}.{dates}", *change_effect(result.fit, (change.index,))])


def bare_changes(result: Detection) -> list[Change]:
    """The changepoints that belong to no finding."""
    steps = {step for finding in result.findings for step in finding.steps}
    return [change for change in result.changes if change.index not in steps]


def stories(result: Detection) -> list[str]:
    """A few sentences for each finding and each other changepoint, in time order."""
    told = [(finding.index, _finding_story(result, finding)) for finding in foremost(result)]
    told += [(change.index, _placed_story(result, change)) for change in bare_changes(result)]
    return [story for _, story in sorted(told, key=itemgetter(0))]


def opening(result: Detection) -> str:
    if result.tests[0].verdict == "too_short":
        return (
            f"The panel has only {counted(result.panel.n_times, 'time point')}, too few to search "
            "for a change. A smaller --min-segment allows shorter segments."
        )
    n_counted, n_other = len(result.changes), sum(not f.counted for f in result.findings)
    changepoints = counted(n_counted, "changepoint")
    if is_forced(result):
        found = f"Found {counted(len(result.findings), 'change')}. " * bool(result.findings)
        return f"{found}Placed {changepoints}, however weak the evidence, as asked."
    if not n_other:
        return f"Found {changepoints}." if n_counted else "Found no changepoint."
    if not n_counted:
        return f"Found {counted(n_other, 'change')}."
    return f"Found {changepoints} and {counted(n_other, 'further change')}."


def remarks(result: Detection) -> list[str]:
    """What the tests say besides: chains that disagree, or the best that falls short."""
    told = {(f.start, f.end) for f in result.findings} | {(c.start, c.end) for c in result.changes}
    sentences = [
        f"In {span_name(test.start, test.end)} the verdict is '{test.verdict}', but {disagreement}."
        for test in result.tests
        if (test.start, test.end) not in told and (disagreement := _disagreement(test))
    ]
    sentences += region_remarks(result)
    weighed = [test for test in result.tests if test.evidence and not _disagreement(test)]
    if told or not weighed:
        return sentences
    best = max(weighed, key=lambda test: test.log_bf or 0.0)
    assert best.index is not None and best.evidence is not None and best.log_bf is not None
    weight = favour(best.log_bf)
    if best.log_bf > math.log(STRONG):
        weight = "no date stands out from the ends of the span, which both mean no change"
    return [
        *sentences,
        f"In {span_name(best.start, best.end)} {weight}. If there is one, the best candidate is "
        f"{_after(result.panel, best.index)}.",
        f"A finding needs odds of {STRONG:g} to 1. Falling short does not show that nothing "
        "changed: these data cannot tell a break from the rises and falls that the model allows.",
        f"{how_far_levels_moved(result.panel)} This search found no abrupt change, and looks for "
        "no other kind. For gradual changes, waves and seasons, use stcp find.",
    ]


def changed_groups(groups: Groups) -> list[str]:
    """Those with a finding, or with a changepoint that was not forced on them."""
    return [
        name
        for name, findings in groups.findings.items()
        if findings or (groups.results[name].changepoints and not is_forced(groups))
    ]


def _grade_among(groups: Groups, finding: Finding) -> str:
    allowed = grade_of(groups.adjusted_log_bf(finding))
    among = f"{allowed or 'weak'} among {len(groups.findings):,} groups"
    return finding.grade if allowed == finding.grade else f"{finding.grade} alone, {among}"


def _in_brief(panel: Panel, finding: Finding) -> str:
    if finding.spike:
        return f"a spike, {finding.direction}, {spike_dates(panel, finding.spike)}"
    return f"{finding.direction} after {finding.last_before}"


def group_line(groups: Groups, name: str) -> str:
    """One group's findings in brief."""
    result = groups.results[name]
    assert isinstance(result, Detection)
    told = [
        (f.index, f"{_in_brief(result.panel, f)} ({_grade_among(groups, f)})")
        for f in result.findings
    ]
    for change in bare_changes(result):
        last_before = result.panel.time_labels[change.index - 1]
        told.append((change.index, f"a changepoint after {last_before}"))
    return f"{name}: {', '.join(text for _, text in sorted(told))}."


def _allowing_for_groups(groups: Groups) -> list[str]:
    if len(groups.findings) < 2 or not any(groups.findings.values()):
        return []
    standing = sum(
        any(grade_of(groups.adjusted_log_bf(finding)) for finding in findings)
        for findings in groups.findings.values()
    )
    return [f"After allowing for the number of groups, a finding stands in {standing:,} of them."]


def describe(result: Detection | Fit | Groups) -> list[str]:
    """Sentences on what changed, when and how surely, or on why nothing was found."""
    if isinstance(result, Detection):
        return [opening(result), *stories(result), *remarks(result)]
    if isinstance(result, Fit):
        places = [_after(result.panel, index) for index in result.changepoints]
        given = f"changes given, not tested, {' and '.join(places)}" if places else "no changepoint"
        return [f"The model was fitted with {given}.", *fit_effects(result)]
    total = len(result.results) + len(result.failures)
    finished = f"{len(result.results)} of {counted(total, 'group')} finished."
    if not result.findings:
        return [finished]
    changed = len(changed_groups(result))
    found = f"a change in {changed:,} of" if changed else "no change in"
    return [
        f"Found {found} {counted(len(result.findings), 'group')}.",
        *_allowing_for_groups(result),
        finished,
    ]


def is_technical(warning: str) -> bool:
    """Whether a warning is a diagnostic of the chains or of importance weights."""
    return "R-hat" in warning or "Pareto k" in warning


def is_settled(result: Detection | Fit | Groups) -> bool:
    if isinstance(result, Groups):
        return all(map(result.converged, result.results))
    fit = result.fit if isinstance(result, Detection) else result
    return fit is None or fit.converged
