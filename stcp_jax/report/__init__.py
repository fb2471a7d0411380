"""Figures, the HTML page, and the sentences that describe a result."""
