"""The first screen: the answer in plain sentences, and the data with the answer drawn on it."""

from stcp_jax.report import phrases
from stcp_jax.report.blocks import Block, Box, Section, Text, picture
from stcp_jax.report.figures import style, timelines
from stcp_jax.report.figures.sources import Fitted, edge_changes
from stcp_jax.results.detection import Detection
from stcp_jax.results.result import Result
from stcp_jax.results.text import counted
from stcp_jax.results.wording import describe

_MOST_WARNINGS = 6
_UNSETTLED = "The computation did not fully settle, so do not rely on the model's estimates below."
MEANING = (
    "A changepoint is a date on which the pattern of levels shifts more abruptly, and for longer, "
    "than its ordinary rises and falls explain. It says when, not why."
)


def _dates(result: Fitted, indices: list[int]) -> str:
    *others, last = (f"after {result.panel.time_labels[index - 1]}" for index in indices)
    return f"{', '.join(others)} and {last}" if others else last


def headline(result: Fitted) -> str:
    found = result.changepoints
    searched = isinstance(result, Detection) and result.settings.get("n_changepoints") is None
    if isinstance(result, Detection) and not found:
        if result.tests[0].verdict == "too_short":
            return "Too few time points to search for a change"
        if edges := edge_changes(result):
            dates = _dates(result, edges)
            return f"A change near one end of the data, {dates}, and no other clear one"
        return "No clear change in the pattern"
    if not searched:
        return f"The model with {counted(len(found), 'change') if found else 'no change'} assumed"
    if len(found) > 3:
        return f"The pattern changed {len(found)} times"
    return f"The pattern changed {_dates(result, found)}"


def sentences(result: Fitted) -> list[Block]:
    """What `describe` says, with what the levels did beside each change."""
    said, ends = describe(result), [0, *result.changepoints, result.panel.n_times]
    shifts = [
        phrases.level_shift(result.panel, ends[k] + 1, index, ends[k + 2])
        for k, index in enumerate(result.changepoints)
    ]
    if not (isinstance(result, Detection) and shifts):
        # "Found no changepoint" would seem to deny the change near an end that follows it.
        return [Text(sentence) for sentence in said[bool(edge_changes(result)) :]]
    changes, rest = said[1 : 1 + len(shifts)], said[1 + len(shifts) :]
    return [
        Text(said[0]),
        *(
            Text(f"{change} {shift}", "finding")
            for change, shift in zip(changes, shifts, strict=True)
        ),
        *(Text(sentence) for sentence in rest),
    ]


def warning_boxes(result: Result, settled: bool) -> list[Block]:
    """Those in plain words come first. Diagnostics of the chains are folded away."""
    technical = [warning for warning in result.warnings if "R-hat" in warning]
    texts: list[Block] = [] if settled else [Text(_UNSETTLED)]
    texts += [Text(warning) for warning in result.warnings if warning not in technical]
    if rest := texts[_MOST_WARNINGS:]:
        texts[_MOST_WARNINGS:] = [Box(rest, title=counted(len(rest), "more warning"))]
    # In a fit that settled they concern minor parameters; in the published search, its answer.
    serious = bool(texts) or result.settings.get("method") == "published"
    if technical:
        title = (
            f"{counted(len(technical), 'technical warning')} on how well the computation settled"
        )
        texts.append(Box([Text(warning, "small") for warning in technical], title=title))
    return (
        [Box([Text("Read with care", "label"), *texts], "warnings")] if texts and serious else texts
    )


def summary(result: Fitted) -> list[Block]:
    fit = result.fit if isinstance(result, Detection) else result
    settled = fit is None or fit.converged
    context = Text(f"{phrases.extent(result.panel)} {MEANING}", "note")
    return [context, *sentences(result), *warning_boxes(result, settled)]


def overview(result: Fitted) -> Section:
    panel = result.panel
    marks = " A black line is a change." * bool(result.changepoints)
    if marks and isinstance(result, Detection):
        marks += " The blue bar above it covers the dates that hold 95% of the probability."
    blocks: list[Block] = []
    if panel.n_sites > 1:
        caption = "The share of sites at each level. Darker is higher." + marks
        blocks.append(picture(caption, timelines.shares, result, height=3.0, wide=True))
    caption = "Every report: a row for each site, from north to south." + marks * (not blocks)
    height = style.rows_height(panel.n_sites)
    blocks.append(picture(caption, timelines.levels, result, height=height, wide=True))
    return Section("Levels over time", blocks)
