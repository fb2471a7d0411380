"""The tree of tests, each with its evidence over time."""

from stcp_jax.report.blocks import Block, Box, Section, Text, grid, picture
from stcp_jax.report.figures import estimates
from stcp_jax.report.prose import phrases
from stcp_jax.report.prose.phrases import number, percent
from stcp_jax.report.prose.wording import favour, threshold_of
from stcp_jax.results.detection import Detection, SpanTest
from stcp_jax.search.grades import DECISIVE, STRONG, grade

_MOST_DRAWN = 20
_VERDICTS = {
    "change": "a changepoint",
    "edge": "a change too near one end to count",
    "none": "no changepoint",
    "too_short": "too short to search",
}


def _details(result: Detection, test: SpanTest) -> list[Block]:
    evidence, labels = test.evidence, result.panel.time_labels
    assert evidence is not None
    lines = [
        f"Here {favour(evidence.log_bf)} (log Bayes factor "
        f"{number(evidence.log_bf)}\xa0±\xa0{number(evidence.log_bf_error)})."
    ]
    if test.uncertain:
        lines.append("The numerical error is large enough to flip this verdict.")
    if test.split is not None and (test.verdict != "change" or test.split != test.index):
        lines.append(f"A changepoint was placed after {labels[test.split - 1]}, as asked.")
    if ranked := [f"{labels[t - 1]} ({percent(p)})" for t, p in test.candidates if p >= 0.001]:
        lines.append(f"If there is a change, it most likely came after: {', '.join(ranked)}.")
    if test.chain_indices:
        ends = [labels[t - 1] if test.start <= t < test.end else "none" for t in test.chain_indices]
        lines.append(f"Each chain's own answer: {', '.join(ends)}.")
    if evidence.left_out:
        lines.append(f"Constant here, and so left out: {', '.join(evidence.left_out)}.")
    lines += filter(None, [evidence.approximation])
    lines += [
        f"With a prior variance of {kappa:g}: {_VERDICTS[verdict]} (log Bayes factor "
        f"{number(log_bf)}, likeliest after {labels[index - 1]})."
        for kappa, verdict, index, log_bf in test.sensitivity
    ]
    return [Text(line, "small") for line in lines]


def _branch(result: Detection, position: int) -> Box:
    test = result.tests[position]
    outcome = _VERDICTS[test.verdict]
    if test.verdict == "none" and test.evidence and (earned := grade(test.evidence)):
        outcome = f"{earned} evidence of a change, short of a changepoint"
    title = f"{phrases.period(result.panel, test.start, test.end)}: {outcome}"
    blocks: list[Block] = [Text(title, "label")]
    if test.evidence is not None:
        parts: list[Block] = [Box(_details(result, test))]
        if position < _MOST_DRAWN:
            caption = "The evidence for each date."
            parts.append(picture(caption, estimates.evidence, result, position, height=2.1))
        blocks.append(grid(parts))
    blocks += [_branch(result, i) for i, part in enumerate(result.tests) if part.parent == position]
    return Box(blocks, f"branch {test.verdict}")


def tests(result: Detection) -> Section:
    method = Text(
        "The whole period is tested first. Where it holds a change, the parts on either side are "
        "tested in turn, as they are where it favours a change without deciding it. The odds (the "
        f"Bayes factor) weigh a change at any date against none. Above {STRONG:g} to 1 the "
        f"evidence is strong, and above {DECISIVE:g} to 1 decisive. A changepoint needs "
        f"{threshold_of(result):,.12g} to 1, and room for a period on each side. Each test looks "
        "for one abrupt change, so tests can date the same change differently: the findings at "
        "the top of this page bring them together."
    )
    roots = [i for i, test in enumerate(result.tests) if test.parent is None]
    return Section("The evidence", [method, *(_branch(result, i) for i in roots)])
