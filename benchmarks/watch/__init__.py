"""`watch` on simulated and real panels, and the time that one new week takes."""
