"""Verdicts, binary segmentation, and the runs `detect` and `fit`."""
