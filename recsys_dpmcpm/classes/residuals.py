"""Taste: what is left of a rating once the user's generosity and the item's quality are out."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings

BIAS_SHRINKAGE, MEAN_SHRINKAGE = 3, 20  # in ratings
_BIAS_ROUNDS = 10


class Biases(NamedTuple):
    users: Array
    items: Array  # with the overall mean

    def residuals(self, ratings: Ratings) -> Array:
        expected = self.users[ratings.user_codes] + self.items[ratings.item_codes]
        return np.asarray(ratings.values - expected)


def fit_biases(ratings: Ratings) -> Biases:
    def shrunk(codes: Array, values: Array, size: int) -> Array:
        counts = np.bincount(codes, minlength=size)
        return np.bincount(codes, values, size) / (counts + BIAS_SHRINKAGE)

    mean, users = ratings.values.mean(), np.zeros(ratings.n_users)
    centred = ratings.values - mean
    for _ in range(_BIAS_ROUNDS):
        items = shrunk(ratings.item_codes, centred - users[ratings.user_codes], ratings.n_items)
        users = shrunk(ratings.user_codes, centred - items[ratings.item_codes], ratings.n_users)
    return Biases(users, items + mean)


def class_sums(
    ratings: Ratings, labels: Array, values: Array | None = None, n_classes: int = 0
) -> Array:
    """The sum of `values`, or else the number of ratings. (n_classes, n_items)"""
    shape = (n_classes or int(labels.max()) + 1, ratings.n_items)
    cells = labels[ratings.user_codes].astype(np.int64) * shape[1] + ratings.item_codes
    return np.bincount(cells, values, shape[0] * shape[1]).reshape(shape)


class HeldOut:
    """Scores classes by the held-out residuals that their training means remove."""

    def __init__(self, train: Ratings, test: Ratings) -> None:
        biases = fit_biases(train)
        self._train, self._test = train, test
        self._known, self._hidden = biases.residuals(train), biases.residuals(test)
        self.total = float((self._hidden**2).sum())

    def removed(self, labels: Array) -> Array:
        """Each user's part of the fall in the sum of squares. (n_users,)"""
        train, test = self._train, self._test
        means = class_sums(train, labels, self._known) / (
            class_sums(train, labels) + MEAN_SHRINKAGE
        )
        left = self._hidden - means[labels[test.user_codes], test.item_codes]
        return np.bincount(test.user_codes, self._hidden**2 - left**2, test.n_users)


def taste_explained(train: Ratings, test: Ratings, labels: Array) -> float:
    held_out = HeldOut(train, test)
    return float(held_out.removed(labels).sum() / held_out.total)
