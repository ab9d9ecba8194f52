"""The models. Each is a `Predictor` or a `Ranker`, and is named in `registry`."""
