"""Bayesian changepoints in spatio-temporal ordered categorical data."""

__version__ = "0.1.0"
