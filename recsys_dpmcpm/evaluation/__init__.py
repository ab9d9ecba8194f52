"""Masks, splits, metrics, comparisons, and the runner that every study shares."""
