"""The model of `find`: a common path and local terms, of which an unknown number are present."""
