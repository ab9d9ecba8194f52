"""Ratings, and how they are read, fetched, cut down, discretized and generated."""
