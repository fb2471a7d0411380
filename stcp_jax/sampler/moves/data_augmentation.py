"""Data augmentation for the ordinal probit (Albert and Chib, 1993).

    π[t, s] ~ N(x'θ + U + V, 1), truncated to (δ_{j−1}, δ_j] for the observed level j

Draws `latent` (time, site).
"""

from jax import Array

from stcp_jax.model.log_priors import cutpoints_from
from stcp_jax.model.ordinal import bin_edges, truncated_normal
from stcp_jax.sampler.problem import Problem
from stcp_jax.sampler.state import Info, State, latent_mean


def update_latent(key: Array, state: State, problem: Problem) -> tuple[State, Info]:
    """π ~ N(x'θ + U + V, 1) within each level's bin, and unrestricted where that is missing."""
    mean = latent_mean(state, problem)
    lower, upper = bin_edges(cutpoints_from(state.log_gaps), problem.levels)
    latent = mean + truncated_normal(key, lower - mean, upper - mean)
    return state._replace(latent=latent), Info.clean()
