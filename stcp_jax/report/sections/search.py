"""The tree of tests, each with its evidence over time."""

from stcp_jax.report import phrases
from stcp_jax.report.blocks import Block, Box, Section, Text, grid, picture
from stcp_jax.report.figures import estimates
from stcp_jax.report.phrases import number, percent
from stcp_jax.results.detection import Detection, SpanTest
from stcp_jax.results.wording import KIND_WORDS

_MOST_DRAWN = 20
_VERDICTS = {
    "change": "a change",
    "edge": "a change too near one end to count",
    "none": "no decisive change",
    "too_short": "too short to search",
}


def _findings(result: Detection, test: SpanTest) -> list[Block]:
    evidence, labels = test.evidence, result.panel.time_labels
    assert evidence is not None
    prior = 1 - 2 / len(evidence.log_posterior)
    lines = [
        f"Log Bayes factor: {number(evidence.log_bf)}\xa0±\xa0{number(evidence.log_bf_error)}. "
        f"Probability of a change: {percent(evidence.probability)}, from {percent(prior)} before "
        "seeing the data."
    ]
    if test.uncertain:
        lines.append("The numerical error is large enough to flip this verdict.")
    if test.split is not None and (test.verdict != "change" or test.split != test.index):
        lines.append(f"A changepoint was placed after {labels[test.split - 1]}, as asked.")
    if ranked := [f"{labels[t - 1]} ({percent(p)})" for t, p in test.candidates if p >= 0.001]:
        lines.append(f"If there is a change, it most likely came after: {', '.join(ranked)}.")
    if test.verdict != "none" and len(kinds := evidence.kind_probabilities) > 1:
        shares = [f"{KIND_WORDS[kind]} ({percent(share)})" for kind, share in kinds.items()]
        lines.append(f"What changed: {'; '.join(shares)}.")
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
    title = f"{phrases.period(result.panel, test.start, test.end)}: {_VERDICTS[test.verdict]}"
    blocks: list[Block] = [Text(title, "label")]
    if test.evidence is not None:
        parts: list[Block] = [Box(_findings(result, test))]
        if position < _MOST_DRAWN:
            caption = "The evidence for each date."
            parts.append(picture(caption, estimates.evidence, result, position, height=2.1))
        blocks.append(grid(parts))
    blocks += [_branch(result, i) for i, part in enumerate(result.tests) if part.parent == position]
    return Box(blocks, f"branch {test.verdict}")


def tests(result: Detection) -> Section:
    method = Text(
        "The whole period is tested first. Where it holds a change, the parts on either side are "
        "tested in turn, as they are where it favours a change without deciding it. The log "
        "Bayes factor weighs a change at any date against none: above 0 favours a change, and it "
        "is decisive above 4.6 (odds of 100 to 1) if the probability also exceeds 99%. That "
        "probability starts high, since no change counts only as much as any two dates."
    )
    roots = [i for i, test in enumerate(result.tests) if test.parent is None]
    return Section("The evidence", [method, *(_branch(result, i) for i in roots)])
