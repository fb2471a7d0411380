"""The sections of a run by group or by site."""

from stcp_jax.report.blocks import Block, Box, Section, Table, Text, picture
from stcp_jax.report.figures import groups as figures
from stcp_jax.report.figures import sources, style
from stcp_jax.report.figures.places import change_map
from stcp_jax.report.prose import phrases
from stcp_jax.report.prose.wording import changed_groups, describe, odds
from stcp_jax.report.sections import changes, opening
from stcp_jax.report.sections.exploration import spread_out
from stcp_jax.results.detection import Detection
from stcp_jax.results.groups import Groups, folder_name
from stcp_jax.results.result import is_forced
from stcp_jax.text import counted


def headline(groups: Groups) -> str:
    if not groups.findings or is_forced(groups):
        return f"Results for {counted(len(groups.results), 'group')}"
    changed = len(changed_groups(groups))
    return f"The pattern changed in {changed:,} of {counted(len(groups.findings), 'group')}"


def summary(groups: Groups) -> list[Block]:
    return [
        Text(" ".join(describe(groups))),
        *opening.warning_boxes(groups, settled=True),
        Text(f"Each group of sites was analysed on its own. {opening.MEANING}", "note"),
    ]


def _moved(groups: Groups) -> list[Block]:
    if not any(finding.sites for own in groups.findings.values() for finding in own):
        return []
    caption = (
        "When each site moved, in the findings that stand after allowing for the number of groups."
    )
    return [picture(caption, change_map, groups, height=4.2, wide=True)]


def _side_by_side(groups: Groups) -> Section:
    changed = [name for name, part in groups.results.items() if sources.marks(part)]
    return Section(
        "Side by side",
        [
            picture(
                "When each group changed.",
                figures.group_changes,
                groups,
                height=style.rows_height(len(groups.results)),
                wide=True,
            ),
            picture("Each group's first change.", figures.group_map, groups, height=4.2, wide=True),
            *_moved(groups),
            picture(
                "Each group's mean level, smoothed, with a few groups in colour.",
                figures.group_averages,
                groups,
                highlight=spread_out(changed or list(groups.results)),
                height=3.2,
                wide=True,
            ),
        ],
    )


def _one_group(groups: Groups, name: str) -> Box:
    result = groups.results[name]
    fit = result.fit if isinstance(result, Detection) else result
    blocks = [Text(phrases.extent(result.panel), "note"), *opening.sentences(result)]
    if len(groups.findings) > 1 and groups.findings[name]:
        allowed = ", ".join(
            f"{odds(groups.adjusted_log_bf(f))} for the change after {f.last_before}"
            for f in groups.findings[name]
        )
        blocks.append(Text(f"Allowing for the number of groups, the odds are {allowed}."))
    blocks += opening.warning_boxes(result, groups.converged(name))
    if fit is not None:
        blocks.append(changes.period_table(fit))
    blocks.append(Text(f"Folder: groups/{folder_name(name)}", "small"))
    unsettled = "" if groups.converged(name) else " (did not settle)"
    return Box(blocks, title=f"{name}: {opening.headline(result)}{unsettled}")


def sections(groups: Groups) -> list[Section]:
    found = []
    if groups.results:
        note = Text(
            "Open a group for its findings and its estimates (medians, with 95% intervals). "
            "For a full page on one group, run “stcp report” on its folder."
        )
        each: list[Block] = [
            note,
            changes.glossary(next(iter(groups.results.values())).panel),
            *(_one_group(groups, name) for name in groups.results),
        ]
        found += [_side_by_side(groups), Section("Each group", each)]
    if groups.failures:
        table = Table(["Group", "Reason"], list(groups.failures.items()), numeric=False)
        found.append(Section("Groups that failed", [table]))
    return found
