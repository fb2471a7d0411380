"""The procedure of Rawat et al. as published: its sweep and its harmonic-mean Bayes factor."""
