"""Blend: a ranker that learns how much each of a few cheap signals is worth."""
