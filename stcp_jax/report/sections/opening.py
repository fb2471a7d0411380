"""The first screen: the answer in plain sentences, and the data with the answer drawn on it."""

from stcp_jax.report.blocks import Block, Box, Section, Text, picture
from stcp_jax.report.figures import style, timelines
from stcp_jax.report.figures.sources import Fitted, marks
from stcp_jax.report.prose import phrases, wording
from stcp_jax.report.prose.footing import spike_dates
from stcp_jax.results.detection import Detection
from stcp_jax.results.result import Result, is_forced
from stcp_jax.text import counted

_MOST_WARNINGS = 6
MEANING = (
    "A change is a date on which the pattern of levels shifts more abruptly, and for longer, "
    "than its ordinary rises and falls explain. It says when, not why."
)


def _dates(result: Fitted, indices: list[int]) -> str:
    *others, last = (f"after {result.panel.time_labels[index - 1]}" for index in indices)
    return f"{', '.join(others)} and {last}" if others else last


def headline(result: Fitted) -> str:
    given = result.changepoints
    if not isinstance(result, Detection) or (given and is_forced(result)):
        return f"The model with {counted(len(given), 'change') if given else 'no change'} assumed"
    if result.tests[0].verdict == "too_short":
        return "Too few time points to search for a change"
    if not (found := [mark.index for mark in marks(result)]):
        return "No clear abrupt change in the pattern"
    spikes = [finding.spike for finding in result.findings if finding.spike]
    if len(spikes) == len(result.findings) and not wording.bare_changes(result):
        first = f"A spike {spike_dates(result.panel, spikes[0])}"
        return f"{counted(len(spikes), 'spike') if spikes[1:] else first}, and no lasting change"
    sure = any(finding.grade == "decisive" for finding in result.findings)
    changed = f"The pattern {'changed' if sure else 'probably changed'}"
    if regional := sum(finding.region is not None for finding in result.findings):
        overall = len(result.findings) + len(wording.bare_changes(result)) - regional
        if overall or len(found) > 3:
            everywhere = f"{counted(overall, 'time')} overall, and " * bool(overall)
            return f"{changed} {everywhere}{counted(regional, 'time')} in a region"
        changed += f" in {counted(regional, 'region')},"
    if len(found) > 3:
        return f"{changed} {len(found)} times"
    return f"{changed} {_dates(result, sorted(set(found)))}"


def sentences(result: Fitted) -> list[Block]:
    if not isinstance(result, Detection):
        return [Text(sentence) for sentence in wording.describe(result)]
    return [
        Text(wording.opening(result)),
        *(Text(story, "finding") for story in wording.stories(result)),
        *(Text(remark) for remark in wording.remarks(result)),
    ]


def warning_boxes(result: Result, settled: bool) -> list[Block]:
    """Those in plain words come first. Diagnostics of the chains are folded away."""
    technical = [warning for warning in result.warnings if wording.is_technical(warning)]
    texts: list[Block] = [] if settled else [Text(wording.UNSETTLED)]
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
    context = Text(f"{phrases.extent(result.panel)} {MEANING}", "note")
    return [*sentences(result), *warning_boxes(result, wording.is_settled(result)), context]


def overview(result: Fitted) -> Section:
    panel, drawn = result.panel, marks(result)
    key = " A black line is a change." * bool(drawn)
    if not all(mark.counted for mark in drawn):
        key += " It is dashed if it is not counted as a changepoint."
    if any(mark.credible_set for mark in drawn):
        key += " The blue bar above it covers its likely dates (95%)."
    blocks: list[Block] = []
    caption = "The share of sites at each level. Darker is higher." + key
    if isinstance(result, Detection):
        caption += (
            " Underneath is the probability of a change at each date, from even odds before "
            "seeing the data."
        )
        blocks.append(picture(caption, timelines.change_probability, result, height=4.0, wide=True))
    elif panel.n_sites > 1:
        blocks.append(picture(caption, timelines.shares, result, height=3.0, wide=True))
    caption = (
        f"Every report: a row for each site{', from north to south' * panel.has_extent}."
        + key * (not blocks)
    )
    height = style.rows_height(panel.n_sites)
    blocks.append(picture(caption, timelines.levels, result, height=height, wide=True))
    return Section("Levels over time", blocks)
