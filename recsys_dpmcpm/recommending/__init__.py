"""Building top-N lists from arrays of scores. No module here imports a model."""
