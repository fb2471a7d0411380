"""Descriptions of U + V that label switching between the two leaves as they are."""

import numpy as np

from stcp_jax.model.covariance import exponential


def field_summaries(draws: dict[str, np.ndarray], distance: float) -> dict[str, np.ndarray]:
    """Each segment's sd of U + V, and its correlation at `distance` and over one time step."""
    shared, own = draws["sigma_u"][..., None] ** 2, draws["sigma_v"] ** 2

    def correlation(axis: str, lag: float) -> np.ndarray:
        from_shared = shared * exponential(lag, draws[f"phi_u{axis}"][..., None])
        return (from_shared + own * exponential(lag, draws[f"phi_v{axis}"])) / (shared + own)

    return {
        "field_sd": np.sqrt(shared + own),
        "space_correlation": correlation("s", distance),
        "time_correlation": correlation("t", 1.0),
    }
