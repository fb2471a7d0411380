"""Warnings about segments whose data cannot pin a coefficient down."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stcp_jax.data.panel import SITE_EFFECT, Panel
from stcp_jax.text import listed, span_name

_COLLINEAR = 1e-3  # the least eigenvalue of the correlation matrix: |r| > 0.999 for a pair


def _collinear(names: list[str], values: np.ndarray) -> list[str]:
    if len(names) < 2:
        return []
    variances, directions = np.linalg.eigh(np.corrcoef(values, rowvar=False))
    weights = np.linalg.norm(directions[:, variances < _COLLINEAR], axis=1)
    return [name for name, weight in zip(names, weights, strict=True) if weight > 0.1]


def _separates(values: np.ndarray, levels: np.ndarray) -> bool:
    """Whether a higher level never has a lower value."""
    by_level = [values[levels == level] for level in np.unique(levels)]
    return all(low.max() <= high.min() for low, high in pairwise(by_level))


def _segment_cautions(part: Panel) -> Iterator[str]:
    seen = part.levels > 0
    levels = part.levels[seen]
    if not levels.size:
        yield "no level was observed, so the estimates there come from the prior"
        return
    columns, constant = {}, []
    for group in (part.covariates, part.varying):
        for j, (name, varies) in enumerate(zip(group.names, group.informative(seen), strict=True)):
            if not varies:
                constant.append(name)
            elif name != SITE_EFFECT:
                columns[name] = group.values[..., j][seen]
    if constant:
        yield f"these covariates are constant and were left out: {listed(constant)}"
    if np.ptp(levels) == 0:
        name = part.level_names[levels[0] - 1]
        yield f"every observed level is {name}, so the coefficients there depend on the prior"
        return
    if tied := _collinear(list(columns), np.array(list(columns.values())).T):
        yield f"{listed(tied)} are collinear, so only the prior tells their slopes apart"
    for name, values in columns.items():
        if _separates(values, levels) or _separates(-values, levels):
            yield f"{name} separates the levels perfectly, so only the prior bounds its slope"


def remedy(panel: Panel) -> str:
    """What to try when a computation has broken down."""
    if panel.has_covariates:
        return "Look for extreme covariate values, or try a smaller --kappa."
    return "Try a smaller --kappa."


def segment_cautions(panel: Panel, changepoints: list[int]) -> list[str]:
    """A sentence for each weakness of each segment's data."""
    return [
        f"In {span_name(before + 1, end)}, {caution}."
        for before, end in pairwise([0, *changepoints, panel.n_times])
        for caution in _segment_cautions(panel.span(before + 1, end))
    ]
