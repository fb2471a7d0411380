"""Results and warnings in words, for the terminal, the log and the page."""
