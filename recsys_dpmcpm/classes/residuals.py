"""Residuals of ratings after user and item biases, and how much of them classes explain.

The reports call a residual "taste", a user's bias "generosity" and an item's bias "quality".
"""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings

BIAS_SHRINKAGE, MEAN_SHRINKAGE = 3, 20  # pseudo-counts that shrink a mean towards 0
_N_BIAS_ITERATIONS = 10


class Biases(NamedTuple):
    """The baseline predictor: a rating is expected to be its user's bias plus its item's."""

    users: Array
    items: Array  # including the global mean

    def residuals(self, ratings: Ratings) -> Array:
        expected = self.users[ratings.user_codes] + self.items[ratings.item_codes]
        return np.asarray(ratings.values - expected)


def fit_biases(ratings: Ratings) -> Biases:
    """Fit regularised user and item biases by alternating least squares."""

    def shrunk_means(codes: Array, values: Array, size: int) -> Array:
        counts = np.bincount(codes, minlength=size)
        return np.bincount(codes, values, size) / (counts + BIAS_SHRINKAGE)

    mean, users = ratings.values.mean(), np.zeros(ratings.n_users)
    centred = ratings.values - mean
    for _ in range(_N_BIAS_ITERATIONS):
        items = shrunk_means(
            ratings.item_codes, centred - users[ratings.user_codes], ratings.n_items
        )
        users = shrunk_means(
            ratings.user_codes, centred - items[ratings.item_codes], ratings.n_users
        )
    return Biases(users, items + mean)


def class_sums(
    ratings: Ratings, labels: Array, values: Array | None = None, n_classes: int = 0
) -> Array:
    """Sum `values`, or else count the ratings, by class and item. (n_classes, n_items)"""
    shape = (n_classes or int(labels.max()) + 1, ratings.n_items)
    cells = labels[ratings.user_codes].astype(np.int64) * shape[1] + ratings.item_codes
    return np.bincount(cells, values, shape[0] * shape[1]).reshape(shape)


class HeldOutScorer:
    """Scores a partition by how much its training means reduce the held-out squared residuals."""

    def __init__(self, train: Ratings, test: Ratings) -> None:
        biases = fit_biases(train)
        self._train, self._test = train, test
        self._train_residuals, self._test_residuals = (
            biases.residuals(train),
            biases.residuals(test),
        )
        self.total = float((self._test_residuals**2).sum())

    def gains(self, labels: Array) -> Array:
        """Return each user's part of the reduction in the sum of squares. (n_users,)"""
        train, test = self._train, self._test
        means = class_sums(train, labels, self._train_residuals) / (
            class_sums(train, labels) + MEAN_SHRINKAGE
        )
        errors = self._test_residuals - means[labels[test.user_codes], test.item_codes]
        return np.bincount(test.user_codes, self._test_residuals**2 - errors**2, test.n_users)


def taste_explained(train: Ratings, test: Ratings, labels: Array) -> float:
    """Return the share of the held-out residuals' sum of squares that the classes explain."""
    scorer = HeldOutScorer(train, test)
    return float(scorer.gains(labels).sum() / scorer.total)
