"""Estimates each class's mean residual on each item, as held-out ratings would show it.

The ratings that put a user in a class cannot also measure that class, and the largest of many noisy
means are too large. So the means are cross-fitted, and then shrunk by empirical Bayes.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.fitting.kmeans import Fold, cross_fitted_labels
from recsys_dpmcpm.classes.residuals import class_sums, fit_biases

# The weight, in ratings, of the total variance as a prior for the variance within classes. It
# stands in when no class rates an item twice.
_PRIOR_RATINGS = 10
# The grid of pseudo-counts. Each is a ratio of the noise's variance to the effects' variance.
_SHRINKAGES = 2.0 ** np.arange(-3, 12, 0.25)


class Effects(NamedTuple):
    """Each class's mean residual on each item, with its standard error."""

    means: Array  # (n_classes, n_items)
    errors: Array
    variance: float  # of a rating about its class's mean

    def memberships(
        self, users: Array, items: Array, residuals: Array, sizes: Array, n_users: int
    ) -> Array:
        """Compute naive Bayes posteriors, (n_users, n_classes), from each rating's residual."""
        squared_errors = [
            np.bincount(users, (residuals - means[items]) ** 2, n_users) for means in self.means
        ]
        with np.errstate(divide="ignore"):
            scores = np.log(sizes) - np.transpose(squared_errors) / self.variance / 2
        return np.asarray(softmax(scores, axis=1))


def estimate_effects(folds: list[Fold], labels: Array) -> Effects:
    """Estimate the effects from each fold's held-out residuals."""
    counts, sums, squares = np.zeros((3, labels.max() + 1, folds[0].train.n_items))
    for train, test, points, _ in folds:
        residuals = fit_biases(train).residuals(test)
        fold_labels = cross_fitted_labels(points, labels)
        for total, values in ((counts, None), (sums, residuals), (squares, residuals**2)):
            total += class_sums(test, fold_labels, values, len(counts))
    return shrink_effects(counts, sums, squares)


def shrink_effects(counts: Array, sums: Array, squares: Array) -> Effects:
    """Shrink the class means, given the residuals' counts, sums and sums of squares.

    Each has the shape (n_classes, n_items).
    """
    n = np.maximum(counts, 1)
    total_variance = max(squares.sum() / counts.sum(), 1e-12)
    within_squares = (squares - sums**2 / n).sum()
    variance = (within_squares + _PRIOR_RATINGS * total_variance) / ((n - 1).sum() + _PRIOR_RATINGS)

    def log_evidence(shrinkage: float) -> float:
        """Return the means' log marginal likelihood, if the true effects are normal about 0."""
        fit = sums**2 / (counts + shrinkage) / variance
        return float((fit - np.log1p(counts / shrinkage)).sum() / 2)

    weights = counts + max(_SHRINKAGES, key=log_evidence)
    return Effects(sums / weights, np.sqrt(variance / weights), float(variance))
