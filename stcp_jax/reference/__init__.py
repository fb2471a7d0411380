"""The published sweep in plain NumPy and SciPy, sharing no numerical code with the JAX kernels."""

from stcp_jax.reference.sampling import sample

__all__ = ["sample"]
