"""Seeds that depend on what is computed, and not on when or where."""

import numpy as np


def derive_seed(seed: int, *place: int) -> int:
    """A 31-bit seed for the piece of work at `place` in the run with this `seed`."""
    return int(np.random.SeedSequence(seed, spawn_key=place).generate_state(1)[0] >> 1)
