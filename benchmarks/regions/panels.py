"""The benchmarks of regions draw the panels that the tests draw."""

from tests.search.regions.panels import FIELDS, Case

__all__ = ["FIELDS", "Case"]
