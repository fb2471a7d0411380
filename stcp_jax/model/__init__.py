"""Priors, covariances, the ordinal likelihood and simulation."""
