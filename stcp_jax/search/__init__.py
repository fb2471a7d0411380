"""Verdicts, binary segmentation and findings."""
