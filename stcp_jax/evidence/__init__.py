"""The evidence for a change at each time point of one span."""
