"""Ratings, and what is done to them in memory: subsets, scales and generators."""
