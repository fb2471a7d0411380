"""Where a change happened, in words."""

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.results.detection import Finding
from stcp_jax.text import listed

_MOST_NAMED = 6


def movers(panel: Panel, finding: Finding, most: int = _MOST_NAMED) -> list[str]:
    """For the sites that rose and those that fell, a sentence that names the furthest."""
    shifts, sentences = finding.shifts, []
    for verb, sign in (("rose", 1), ("fell", -1)):
        own = np.flatnonzero(shifts.has_moved & (sign * shifts.size > 0))
        own = own[np.argsort(-sign * shifts.size[own], kind="stable")]
        if len(own) == panel.n_sites:
            sentences.append(f"All {len(own):,} sites {verb}.")
        elif len(own):
            names = listed([panel.sites[i] for i in shifts.positions[own]], most)
            sentences.append(f"{len(own):,} of {panel.n_sites:,} sites {verb}: {names}.")
    return sentences


def where(panel: Panel, finding: Finding) -> list[str]:
    if panel.n_sites == 1 or not len(finding.shifts.positions):
        return []
    return movers(panel, finding) or [
        "No single site clearly moved further than it usually drifts."
    ]
