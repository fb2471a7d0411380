"""Which panels repay the cost of Hamiltonian moves.

Data augmentation crawls where the noise is small beside the bins. The noise is what makes a level
differ both from its past and from its neighbour, so the levels alone show how small it is.
"""

import numpy as np

from stcp_jax.model.inputs import Inputs
from stcp_jax.runtime.cost import EXACT_SAMPLER_SITES

# Where the moves break even in `benchmarks.mixing.break_even`. They leave varying slopes alone,
# and so gain less where there are any.
_MOST_LONE_CHANGES, _MOST_WITH_VARYING_SLOPES = 0.15, 0.04


def lone_changes(levels: np.ndarray, distances: np.ndarray) -> float:
    """The share of levels that equal neither their site's last one nor the nearest site's."""
    apart = np.where(np.eye(len(distances), dtype=bool), np.inf, distances)
    neighbours = levels[:, apart.argmin(axis=1)] if len(distances) > 1 else 0 * levels
    lone = [
        (np.diff(own[own > 0]) != 0) & (own != other)[own > 0][1:]
        for own, other in zip(levels.T, neighbours.T, strict=True)
    ]
    return float(np.mean(cells)) if (cells := np.concatenate(lone)).size else 1.0


def is_smooth(inputs: Inputs) -> bool:
    if len(inputs.distances) > EXACT_SAMPLER_SITES:  # the basis has a table of site × site matrices
        return False
    most = _MOST_WITH_VARYING_SLOPES if inputs.varying.size else _MOST_LONE_CHANGES
    return lone_changes(inputs.levels, inputs.distances) < most
