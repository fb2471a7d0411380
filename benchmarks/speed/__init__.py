"""How fast the sampler is beside its peers, and how its cost grows."""
