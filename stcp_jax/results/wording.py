"""Results in plain words, for the terminal and the report."""

import math

from stcp_jax.data.panel import Panel
from stcp_jax.results.detection import Change, Detection, SpanTest, holds_split
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups
from stcp_jax.results.text import counted, listed, runs, span_name

KIND_WORDS = {
    "level": "the overall level alone",
    "coefficients": "the level and the effects of the covariates",
    "covariance": "the size and reach of the swings",
    "everything": "both the level and the swings",
}


def _after(panel: Panel, index: int) -> str:
    return f"after {panel.time_labels[index - 1]} (time point {index})"


def _odds(log_bf: float) -> str:
    if math.isnan(log_bf):
        return "no Bayes factor could be computed"
    size = abs(log_bf)
    factor = "more than a million"
    if size <= math.log(1e6):
        factor = f"{float(f'{math.exp(size):.2g}'):,.7g}"
    favoured = "a change over none" if log_bf > 0 else "no change"
    return f"the data favour {favoured} by {factor} to 1"


def _disagreement(test: SpanTest) -> str | None:
    """What to say in place of the odds, if chains that sample the date ended apart."""
    if len(set(test.chain_indices)) < 2:
        return None
    answers = (
        f"time point {index}" if test.start <= index < test.end else "no change"
        for index in test.chain_indices
    )
    return f"the chains disagree ({', '.join(answers)}), so their Bayes factor cannot be trusted"


def _date_sentence(panel: Panel, change: Change) -> str:
    labels = panel.time_labels
    dates = [
        labels[a - 1] if a == b else f"{labels[a - 1]} to {labels[b - 1]}"
        for a, b in runs(change.credible_set)
    ]
    when = ("" if len(change.credible_set) == 1 else "within ") + listed(dates, 4)
    return f"With 95% probability the last time point before it is {when}."


def _change_sentence(result: Detection, change: Change) -> str:
    opening = f"Change {_after(result.panel, change.index)}"
    found_by = next((test for test in result.tests if test.split == change.first_index), None)
    if found_by and found_by.chain_indices:
        # Chains that hardly move give no credible set, only their own answers.
        return f"{opening}: {_disagreement(found_by) or _odds(change.log_bf)}."
    sentence = f"{opening}: {_odds(change.log_bf)}. {_date_sentence(result.panel, change)}"
    if len(change.kinds) > 1:
        kind, share = max(change.kinds.items(), key=lambda pair: pair[1])
        chance = "over 99%" if share > 0.99 else f"{share:.0%}"
        sentence += f" What most likely changed is {KIND_WORDS[kind]} ({chance})."
    return sentence


def _test_sentence(result: Detection, test: SpanTest) -> str | None:
    if test.index is None or test.log_bf is None or test.split is not None:
        return None
    panel, span = result.panel, span_name(test.start, test.end)
    if test.verdict == "none" and holds_split(test, result.tests):
        return f"In {span} no single change is decisive, but one is in a part tested on its own."
    if test.index in result.changepoints:
        return None
    if disagreement := _disagreement(test):
        return f"In {span} the verdict is '{test.verdict}', but {disagreement}."
    if test.verdict == "edge":
        return (
            f"There is decisive evidence of a change {_after(panel, test.index)}, but it lies too "
            f"near an end of {span} to make a segment, so it is listed and not counted."
        )
    if test.verdict == "change":
        return (
            f"There is decisive evidence of a further change {_after(panel, test.index)}, beyond "
            "the number of changepoints asked for."
        )
    return (
        f"In {span} no change is decisive: {_odds(test.log_bf)}. If there is one, the best "
        f"candidate is {_after(panel, test.index)}."
    )


def _describe_detection(result: Detection) -> list[str]:
    if result.tests[0].verdict == "too_short":
        return [
            f"The panel has only {counted(result.panel.n_times, 'time point')}, too few to search "
            "for a change. A smaller --min-segment allows shorter segments."
        ]
    found = counted(len(result.changes), "changepoint")
    if result.settings.get("n_changepoints") is not None:
        opening = f"Placed {found}, however weak the evidence, because a number was asked for."
    else:
        opening = f"Found {found}." if result.changes else "Found no changepoint."
    sentences = [opening, *(_change_sentence(result, change) for change in result.changes)]
    sentences += filter(None, (_test_sentence(result, test) for test in result.tests))
    if not result.changes and any(
        t.verdict == "none" and not _disagreement(t) for t in result.tests
    ):
        sentences.append(
            "A change counts only when the odds for it exceed 100 to 1 and its probability 99%. "
            "Falling short does not show that nothing changed: these data cannot tell a break "
            "from the ordinary rises and falls that the model allows."
        )
    return sentences


def describe(result: Detection | Fit | Groups) -> list[str]:
    """Sentences on what changed, when and how surely, or on why nothing is decisive."""
    if isinstance(result, Detection):
        return _describe_detection(result)
    if isinstance(result, Fit):
        places = [_after(result.panel, index) for index in result.changepoints]
        if not places:
            return ["The model was fitted with no changepoint."]
        return [f"The model was fitted with changes given, not tested, {' and '.join(places)}."]
    total = len(result.results) + len(result.failures)
    sentences = [f"{len(result.results)} of {counted(total, 'group')} finished."]
    searched = [part for part in result.results.values() if isinstance(part, Detection)]
    if searched:
        changed = sum(bool(part.changes) for part in searched)
        sentences.append(f"{changed} of them {'has' if changed == 1 else 'have'} a changepoint.")
    return sentences
