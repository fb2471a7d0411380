"""What a run returns, its diagnostics, and saving and loading it."""
