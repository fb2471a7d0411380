"""Where each change happened."""

from stcp_jax.report.blocks import Block, Box, Section, Text, grid, picture
from stcp_jax.report.figures import places as figures
from stcp_jax.report.prose.places import movers
from stcp_jax.results.detection import MOVED, Detection

_MOST_MAPS, _MOST_NAMED = 6, 40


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


def sections(result: Detection) -> list[Section]:
    blocks = _shift_maps(result) if result.panel.has_extent else []
    return [Section("Where", blocks)] if blocks else []
