"""Changes in part of a panel: the cover of regions, their search, and their findings."""
