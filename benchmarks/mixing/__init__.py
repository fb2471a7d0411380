"""How fast the exact sampler mixes."""
