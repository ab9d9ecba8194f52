"""Inference from fitted models: joint distributions, consensus classes, pooling, diagnostics."""
