"""The paper's parameters under the names that every sampler here uses. This needs no JAX."""

import numpy as np

from stcp_jax.model.parameters import OWN, SHARED, field_summaries


def named_draws(
    n_segments: int,
    median_distance: float,
    *,
    fixed: np.ndarray,
    varying: np.ndarray,
    cutpoints: np.ndarray,
    slope_decay: np.ndarray,
    space_decay: np.ndarray,
    time_decay: np.ndarray,
) -> dict[str, np.ndarray]:
    """Arrays are (chain, draw, ...), with a third axis of length 2 on all but the cutpoints."""
    has_v = np.zeros((*fixed.shape[:2], 1)) + np.arange(n_segments)
    draws = {
        "intercept": fixed[:, :, :n_segments, 0],
        "beta": fixed[:, :, :n_segments, 1:],
        "gamma": varying[:, :, :n_segments],
        "omega": slope_decay[:, :, :n_segments],
        "cutpoint": cutpoints,
        SHARED.space_decay: space_decay[..., 0],
        SHARED.time_decay: time_decay[..., 0],
        SHARED.sd: np.ones(fixed.shape[:2]),
        OWN.space_decay: np.repeat(space_decay[..., 1:], n_segments, axis=-1),
        OWN.time_decay: np.repeat(time_decay[..., 1:], n_segments, axis=-1),
        OWN.sd: has_v,
    }
    return draws | field_summaries(draws, median_distance)
