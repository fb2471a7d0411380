"""The effect of a term whose date is given: against control sites, or against the panel's past."""
