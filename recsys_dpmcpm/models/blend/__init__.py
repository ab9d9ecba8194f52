"""Blend: a ranker that learns a weighted combination of a few cheap features, called signals."""
