"""Transitions that leave the posterior invariant, one method a file."""
