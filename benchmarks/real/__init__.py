"""`detect` and other packages on real panels whose changes are known from history."""
