"""Where each change happened."""

from stcp_jax.report.blocks import Block, Box, Section, Table, Text, grid, picture
from stcp_jax.report.figures import places as figures
from stcp_jax.report.prose.places import movers, region_name
from stcp_jax.report.prose.wording import odds
from stcp_jax.results.detection import MOVED, Detection

_MOST_MAPS, _MOST_NAMED, _MOST_ROWS = 6, 20, 10


def _shift_maps(result: Detection) -> list[Block]:
    """Of the findings that moved most sites, in time order."""
    numbered = [(k, f) for k, f in enumerate(result.findings, start=1) if f.sites]
    largest = sorted(numbered, key=lambda pair: -len(pair[1].sites))[:_MOST_MAPS]
    maps = [
        Box(
            [
                picture(f"The change after {f.last_before}.", figures.shift_map, result, k),
                Text(" ".join(movers(result.panel, f, _MOST_NAMED)), "small"),
            ]
        )
        for k, f in numbered
        if (k, f) in largest
    ]
    rule = (
        f"A site moved if, with probability {MOVED:.0%}, its level stepped by more than it usually "
        "drifts. Red is up and blue is down. sites.csv has every site's shift."
    )
    if len(largest) < len(numbered):
        rule += f" These are the {len(largest)} changes that moved most sites."
    return [Text(rule), grid(maps)] if maps else []


def _regional(result: Detection) -> list[Block]:
    rows = [
        [
            f.last_before,
            f"{f.grade}, {odds(f.log_bf)}",
            region_name(result.panel, f.region),
            " ".join(movers(result.panel, f, 3)) or "No single site",
        ]
        for f in result.findings
        if f.region is not None
    ]
    if not rows:
        return []
    table = Table(["After", "Evidence", "Region", "Who moved"], rows, numeric=False)
    by_date = (
        "When each site made its largest move in a regional change. Pale sites lie in a region "
        "that changed, but did not clearly move themselves."
    )
    by_time = (
        "Each row is a patch of neighbouring sites. A triangle marks a change, "
        "and is larger the more of the patch's sites moved."
    )
    return [
        picture(by_date, figures.change_map, result, height=4.6, wide=True),
        picture(by_time, figures.region_changes, result, height=6.0, wide=True),
        Box([table], title=f"All {len(rows):,} regional changes") if rows[_MOST_ROWS:] else table,
    ]


def sections(result: Detection) -> list[Section]:
    blocks = [*_regional(result), *_shift_maps(result)] if result.panel.has_extent else []
    return [Section("Where", blocks)] if blocks else []
