"""Adapters that let scikit-learn and Surprise use this package's models."""
