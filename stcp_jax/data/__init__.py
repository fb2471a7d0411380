"""Files and frames to a checked panel."""
