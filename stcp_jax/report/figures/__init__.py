"""The functions of `stcp_jax.plot`, and what they share."""
