"""How often `detect` and its peers raise a false alarm, and find a planted change."""
