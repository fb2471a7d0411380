"""What is read from draws: summaries, diagnostics, predictive checks and kriging."""
