"""`detect`, `fit` and `predict` from start to end."""
