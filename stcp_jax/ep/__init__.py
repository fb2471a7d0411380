"""Expectation propagation: its factors and solvers, the search for modes of ψ, and draws of ψ."""
