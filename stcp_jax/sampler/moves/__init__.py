"""Transitions that leave the posterior invariant, one method a file.

    π[t, s] = x[t, s]'θ_k + U[t, s] + V_k[t, s] + N(0, 1),    level = j where δ_{j−1} < π ≤ δ_j

for time t in segment k and site s. A field has the covariance K of `model/covariance.py`, and ψ is
its (φs, φt, σ). The shapes of all these are given in `sampler/state.py`.
"""
