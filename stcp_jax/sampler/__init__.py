"""The Gibbs sampler: pure transitions, for embedding in your own `scan`."""

from stcp_jax.sampler.state import Info, State, latent_mean
from stcp_jax.sampler.sweep import BLOCKS, Sweep, gibbs

__all__ = ["BLOCKS", "Info", "State", "Sweep", "gibbs", "latent_mean"]
