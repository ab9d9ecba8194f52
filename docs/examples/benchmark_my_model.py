"""Benchmark a model of your own. Give a file of ratings, or nothing to use made-up ones.

Tuning needs the extra `tune`.
"""

import sys
from typing import ClassVar

import numpy as np

import recsys_dpmcpm as rd


class ShrunkItemMean:
    """Each item's mean rating, pulled towards the overall mean if it has few ratings."""

    search_space: ClassVar[dict] = {"shrinkage": {"low": 1, "high": 100, "log": True}}

    def __init__(self, shrinkage: int = 10) -> None:
        self.shrinkage = shrinkage

    def fit(self, ratings: rd.Ratings) -> None:
        frame = ratings.to_frame()
        self.mean = frame["rating"].mean()
        by_item = (frame["rating"] - self.mean).groupby(frame["item"])
        self.offsets = by_item.sum() / (by_item.count() + self.shrinkage)

    def predict(self, users: np.ndarray, items: np.ndarray) -> np.ndarray:
        return self.mean + self.offsets.reindex(items).fillna(0).to_numpy()


ratings = rd.read_ratings(sys.argv[1]) if sys.argv[1:] else rd.load_dataset("synthetic")

models = {"mine": ShrunkItemMean, "biases": "baseline-only", "svd": "svd"}
results = rd.benchmark(ratings, models, folds=3, tune=3, top_n=0, n_jobs=1)

# The results are one table with a value in each row.
print(results[results["metric"] == "rmse"].groupby("model")["value"].mean())
differences = rd.compare(results, baseline="mine", metric="rmse")
print(differences[["model", "difference", "low", "high"]])
