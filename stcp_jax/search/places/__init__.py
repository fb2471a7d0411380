"""Where a change happened: each site's step, and the probability that it is more than drift."""
