"""Estimates at fixed changepoints without a chain: importance sampling of ψ under EP."""
