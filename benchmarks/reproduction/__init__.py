"""The New York study of Rawat et al. (arXiv:2305.01906), beside this package's results."""
