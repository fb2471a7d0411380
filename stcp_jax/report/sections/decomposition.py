"""The page of `find`, for one panel or by group."""

from stcp_jax.report.blocks import Block, Box, Section, Table, Text, grid, picture
from stcp_jax.report.figures import decomposition as figures
from stcp_jax.report.figures import groups, places, style, timelines
from stcp_jax.report.prose import decomposition as prose
from stcp_jax.report.prose import phrases
from stcp_jax.report.prose.effects import levels_from, points
from stcp_jax.report.sections.opening import warning_boxes
from stcp_jax.results.decomposition import DecomposedGroups, Decomposition
from stcp_jax.results.groups import folder_name

_MOST_MAPS = 8
_MEANING = (
    "A change is a rise or fall that stands out from the panel's trend, its seasons and its usual "
    "ups and downs. Its probability is the model's. It says when, not why."
)


def _sentences(result: Decomposition) -> list[Block]:
    return [
        Text(prose.opening(result)),
        *(Text(story, "finding") for story in prose.stories(result)),
        *map(Text, prose.remarks(result)),
        *warning_boxes(result, True),
    ]


def summary(result: Decomposition | DecomposedGroups) -> list[Block]:
    if isinstance(result, DecomposedGroups):
        return [
            Text(prose.describe(result)[0]),
            *warning_boxes(result, True),
            Text(_MEANING, "note"),
        ]
    notes = [phrases.extent(result.panel), result.approximation, _MEANING]
    return [*_sentences(result), Text(" ".join(filter(None, notes)), "note")]


def _maps(result: Decomposition) -> list[Section]:
    shown = [change for change, _ in prose.told(result) if change.sites]
    shown = sorted(shown, key=lambda change: (change.kind != "regional", -change.probability))
    maps: list[Block] = [
        picture(
            f"The {prose.name(change)} after {change.last_before}.",
            places.shift_map,
            result,
            number,
        )
        for number, change in enumerate(result.findings, start=1)
        if change in shown[:_MOST_MAPS]
    ]
    note = Text("The sites that moved at each change, and by how many levels.", "note")
    return [Section("Where", [note, grid(maps)])] if maps and result.panel.has_extent else []


def _effects(result: Decomposition) -> list[Section]:
    rows = [
        [
            f"{prose.name(change)} after {change.last_before}",
            levels_from(result.panel, effect.at_or_above),
            f"{effect.share:.1%}",
            f"{effect.without:.1%}",
            "{} ({} to {})".format(*points(effect)),
        ]
        for change in result.findings
        for effect in change.effects
    ]
    header = ["Change", "Reports at", "With it", "Without it", "Points (95% interval)"]
    note = Text(
        "The share of reports from each change to the next, as the model has it, and as it would "
        "have been without that change. For a regional change it is that of the sites that moved.",
        "note",
    )
    return [Section("How much", [note, Table(header, rows)])] if rows else []


def _of_groups(result: DecomposedGroups) -> list[Section]:
    height = style.rows_height(len(result.results))
    side_by_side = picture(
        "When each group changed.", groups.group_changes, result, height=height, wide=True
    )
    each: list[Block] = [
        Text("For a full page on one group, run “stcp report” on its folder.", "note")
    ]
    for name, part in result.results.items():
        folder = Text(f"Folder: groups/{folder_name(name)}", "small")
        each.append(Box([*_sentences(part), folder], title=f"{name}: {prose.headline(part)}"))
    failures = Table(["Group", "Reason"], list(result.failures.items()), numeric=False)
    return [
        Section("Side by side", [side_by_side]),
        Section("Each group", each),
        *[Section("Groups that failed", [failures])] * bool(result.failures),
    ]


def sections(result: Decomposition | DecomposedGroups) -> list[Section]:
    if isinstance(result, DecomposedGroups):
        return _of_groups(result)
    caption = (
        "The mean level over the sites, and the parts that the model sees in it, with 95% "
        "intervals. The parts share one scale, whose unit is the width of a level. A change in a "
        "region or in a slope shows only in the last row."
    )
    apart = picture(caption, figures.decomposition, result, height=figures.HEIGHT, wide=True)
    caption = "Every report: a row for each site, from north to south."
    height = style.rows_height(result.panel.n_sites)
    levels = picture(caption, timelines.levels, result, height=height, wide=True)
    return [
        Section("The path taken apart", [apart]),
        *_maps(result),
        *_effects(result),
        Section("Levels over time", [levels]),
    ]
