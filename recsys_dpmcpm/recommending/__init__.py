"""Top-N lists from plain functions and arrays. Nothing here knows a model's class."""
