"""A Bayesian factor model of ordered levels, for sparse ratings."""
