"""Cells to times, levels, places and covariates."""
