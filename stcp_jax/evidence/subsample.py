"""A spatially even subsample of sites. Any subsample follows the same model as the whole."""

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.runtime.cost import EXACT_EVIDENCE_SITES, approximates


def within_reach(panel: Panel, exact: bool | None) -> tuple[Panel, str | None]:
    """The panel, or a subsample and a sentence about it if the filter would take too long."""
    if not approximates(panel.n_sites, EXACT_EVIDENCE_SITES, exact):
        return panel, None
    kept = even_subsample(panel, EXACT_EVIDENCE_SITES)
    sentence = f"The evidence is that of {len(kept)} of the {panel.n_sites} sites, spread evenly."
    return panel.select(kept), sentence


def even_subsample(panel: Panel, size: int) -> np.ndarray:
    """Positions of `size` sites: one from each of that many compact cells of equal count.

    The choice looks at where sites are and how often they report, and never at their levels.
    """
    observed = (panel.levels > 0).sum(axis=0)
    points = panel.coordinates.copy()
    if not panel.projected:
        points[:, 1] *= np.cos(np.radians(np.median(points[:, 0])))
    # A fixed shuffle breaks ties, which leaves some close pairs to show a local field.
    order = np.random.default_rng(0).permutation(panel.n_sites)

    def choose(sites: np.ndarray, count: int) -> list[int]:
        if count == 1:
            return [max(sites, key=lambda site: (observed[site], order[site]))]
        along = points[sites, np.ptp(points[sites], axis=0).argmax()]
        sites = sites[np.argsort(along, kind="stable")]
        cut = len(sites) * (count // 2) // count
        return choose(sites[:cut], count // 2) + choose(sites[cut:], count - count // 2)

    return np.sort(choose(np.arange(panel.n_sites), min(size, panel.n_sites)))
