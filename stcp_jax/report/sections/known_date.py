"""The page of an effect at a known date."""

from stcp_jax.report.blocks import Block, Box, Section, Text, grid, picture
from stcp_jax.report.figures import known_date as figures
from stcp_jax.report.figures import style, timelines
from stcp_jax.report.prose import known_date as prose
from stcp_jax.report.prose import phrases
from stcp_jax.report.sections.effect_tables import effect_table, level_table
from stcp_jax.report.sections.opening import warning_boxes
from stcp_jax.results.effect import EffectEstimate


def summary(result: EffectEstimate) -> list[Block]:
    _, size, odds, comparison, placebos = prose.describe(result)
    checks: list[Block] = [Text(comparison), Text(placebos)]
    if result.parallel_before is False or prose.failed_placebos(result):
        checks = [Box(checks, "warnings")]
    extent = Text(phrases.extent(result.panel), "note")
    return [Text(f"{size} {odds}", "finding"), *checks, *warning_boxes(result, True), extent]


def _course(result: EffectEstimate) -> Section:
    share = f"reports at {prose.share_name(result)}"
    whose = " at the treated sites" * result.treatment.has_controls
    first = f"The share of {share}{whose}, and what it would have been. A vertical line is a date."
    second = f"The running difference: how many more {share} there were, with its 95% interval."
    blocks = [
        picture(first, figures.counterfactual, result, height=3.4, wide=True),
        picture(second, figures.running_difference, result, height=2.4, wide=True),
    ]
    return Section(
        "What happened, and what would have", [*blocks, level_table(result.panel, result.effects)]
    )


def _checks(result: EffectEstimate) -> Section:
    against = "the controls" if result.treatment.has_controls else "their trend and seasons"
    events = (
        f"The event study: how far the sites stood from {against}, measured from just before the "
        "date, with 95% intervals. The grey ones come before it, and should lie near zero."
    )
    pictures = [picture(events, figures.event_study, result, height=3.0)]
    if result.placebos:
        caption = (
            "The same estimate at earlier, made-up dates, each measured up to the real one. The "
            "grey ones should lie near zero too."
        )
        pictures.append(picture(caption, figures.placebos, result, height=3.0))
    return Section("Checks", [grid(pictures)])


def _sites(result: EffectEstimate) -> Section:
    level, panel = prose.telling_level(result), result.panel
    rows = sorted(
        ((site, effects[level]) for site, effects in result.by_site.items()),
        key=lambda row: -abs(row[1].difference),
    )
    how = (
        "Each site's estimate is drawn towards the others'."
        if result.treatment.has_controls
        else "All sites are moved equally on the hidden scale, and differ in how near they stood."
    )
    caption = "Every report: a row for each site, from north to south."
    height = style.rows_height(panel.n_sites)
    blocks: list[Block] = [
        Text(f"The share of each site's reports at {prose.share_name(result)}. {how}"),
        effect_table("Site", rows),
        picture(caption, timelines.levels, panel, height=height, wide=True),
    ]
    return Section("By site", blocks)


def sections(result: EffectEstimate) -> list[Section]:
    return [_course(result), _checks(result), _sites(result)]
