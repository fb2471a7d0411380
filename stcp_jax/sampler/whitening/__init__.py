"""Coordinates in which the fields are nearly standard normal, whatever the parameters are.

A Gaussian surrogate of the posterior gives them: one spatial basis for every field (`../basis.py`),
and a pseudo-likelihood fitted in warm-up (`adaptation.py`). `target.py` is the exact posterior in
those coordinates, so the surrogate changes how fast a chain mixes and never what it samples.
"""
