"""Descriptions of U + V that do not depend on which field plays which role."""

import numpy as np


def field_summaries(draws: dict[str, np.ndarray], distance: float) -> dict[str, np.ndarray]:
    """Each segment's sd of U + V, and its correlation at `distance` and over one time step."""
    shared, own = draws["sigma_u"][..., None] ** 2, draws["sigma_v"] ** 2

    def correlation(axis: str, lag: float) -> np.ndarray:
        from_shared = shared * np.exp(-draws[f"phi_u{axis}"][..., None] * lag)
        return (from_shared + own * np.exp(-draws[f"phi_v{axis}"] * lag)) / (shared + own)

    return {
        "field_sd": np.sqrt(shared + own),
        "space_correlation": correlation("s", distance),
        "time_correlation": correlation("t", 1.0),
    }
