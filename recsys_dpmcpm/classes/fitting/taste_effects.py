"""What each class makes of each item, as held-out ratings would show it.

The ratings that put a user in a class cannot also measure that class, and the largest of many noisy
means are too large. So the means are cross-fitted, and then shrunk by empirical Bayes.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.fitting.clustering import Fold, labels_without_fold
from recsys_dpmcpm.classes.residuals import class_sums, fit_biases

_PRIOR_RATINGS = 10  # with no class rating an item twice, all residuals' variance must stand in
_SHRINKAGES = 2.0 ** np.arange(-3, 12, 0.25)  # in ratings: the noise's variance over the effects'


class Effects(NamedTuple):
    means: Array  # (n_classes, n_items)
    errors: Array
    variance: float  # of a rating about its class's mean

    def memberships(
        self, users: Array, items: Array, residuals: Array, sizes: Array, n_users: int
    ) -> Array:
        """By naive Bayes, from each rating's user, item and residual. (n_users, n_classes)"""
        misfits = [np.bincount(users, (residuals - own[items]) ** 2, n_users) for own in self.means]
        with np.errstate(divide="ignore"):
            scores = np.log(sizes) - np.transpose(misfits) / self.variance / 2
        return np.asarray(softmax(scores, axis=1))


def taste_effects(folds: list[Fold], labels: Array) -> Effects:
    counts, sums, squares = np.zeros((3, labels.max() + 1, folds[0].train.n_items))
    for train, test, points, _ in folds:
        residuals = fit_biases(train).residuals(test)
        own = labels_without_fold(points, labels)
        for total, values in ((counts, None), (sums, residuals), (squares, residuals**2)):
            total += class_sums(test, own, values, len(counts))
    return shrunk_effects(counts, sums, squares)


def shrunk_effects(counts: Array, sums: Array, squares: Array) -> Effects:
    """From the residuals' counts, sums and sums of squares, each (n_classes, n_items)."""
    n = np.maximum(counts, 1)
    overall = max(squares.sum() / counts.sum(), 1e-12)
    within = (squares - sums**2 / n).sum()
    variance = (within + _PRIOR_RATINGS * overall) / ((n - 1).sum() + _PRIOR_RATINGS)

    def log_evidence(shrinkage: float) -> float:
        """Of the means, if the true effects are normal about 0."""
        fit = sums**2 / (counts + shrinkage) / variance
        return float((fit - np.log1p(counts / shrinkage)).sum() / 2)

    weights = counts + max(_SHRINKAGES, key=log_evidence)
    return Effects(sums / weights, np.sqrt(variance / weights), float(variance))
