"""k-means on user embeddings, and the cross-validation of k, for taste and for choices."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.clustering_result import (
    MAX_RATINGS_FOR_ALL_FOLDS,
    N_FOLDS,
    NEAR_BEST_FRACTION,
    is_significant,
)
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import KFold
from recsys_dpmcpm.partitions import (
    are_separated,
    centre_scores,
    kmeans_centres,
    labels_by_size,
    max_jaccard,
)

_SOFTNESS = 0.3  # of soft k-means, tuned on held-out ratings of ml-100k and MovieRate
_MAX_FOLD_POINTS = 2500  # enough to score a number of classes
FOLD_N_INIT = 2  # few, since k-means runs for every fold and number of classes
FINAL_N_INIT = 20
_MIN_FITTED = 30  # users or items


class Fold(NamedTuple):
    """One fold of the cross-validation, with the classes that were fitted to `train`."""

    train: Ratings
    test: Ratings
    points: Array  # (n_users, n_dimensions)
    partitions: list[Array]  # into 1, 2, ... classes


def has_enough_events(codes: Array, size: int, thresholds: tuple[int, ...]) -> Array:
    """Return a mask, of length `size`, of the users or items with enough events to be fitted.

    It uses the first threshold that keeps more than a few of them, and a quarter of the events of
    those with more than one. If none does, all that have an event are fitted.
    """
    counts = np.bincount(codes, minlength=size)
    for threshold in thresholds:
        is_kept = counts >= threshold
        if is_kept.sum() > _MIN_FITTED and 4 * counts[is_kept].sum() >= counts[counts > 1].sum():
            return np.asarray(is_kept)
    return counts > 0


def splits(ratings: Ratings, seed: int) -> Iterator[tuple[Ratings, Ratings]]:
    """Yield the training and test ratings of each fold, or of only one if the data is large."""
    for fold in range(N_FOLDS if len(ratings) <= MAX_RATINGS_FOR_ALL_FOLDS else 1):
        yield KFold(N_FOLDS).apply(ratings, fold, seed)


def fit_centres(points: Array, k: int, n_init: int) -> Array:
    """Run k-means and return its centres, largest cluster first. There may be fewer than `k`."""
    if k == 1:
        return np.asarray(points.mean(axis=0, keepdims=True))
    if n_init == FOLD_N_INIT:  # a fold only has to score the number of classes
        points = points[:: len(points) // _MAX_FOLD_POINTS + 1]
    centres = kmeans_centres(points, k, n_init, _SOFTNESS)
    return centres[labels_by_size(nearest_centres(points, centres))]


def nearest_centres(points: Array, centres: Array) -> Array:
    return np.asarray(centre_scores(points, centres).argmax(axis=1))


def partition(points: Array, k: int, n_init: int) -> Array:
    return nearest_centres(points, fit_centres(points, k, n_init))


def select_n_classes(gains: Array, min_gain: float, get_points: Callable[[int], Array]) -> int:
    """Return the fewest classes that come near the best gain, or more if those are well separated.

    `gains` has the shape (n_candidates, n_users). The result is 1 unless the best gain is
    statistically significant and sums to `min_gain`. `get_points(k)` gives the embedding for k.
    """
    totals = gains.sum(axis=1)
    best_k = int(totals.argmax()) + 1
    if not is_significant(gains[best_k - 1]) or totals.max() < min_gain:
        return 1
    min_k = int(np.argmax(totals >= NEAR_BEST_FRACTION * totals.max())) + 1
    for k in range(best_k, min_k, -1):
        if are_separated(get_points(k), partition(get_points(k), k, 2 * FOLD_N_INIT)):
            return k
    return min_k


def cross_fitted_labels(points: Array, labels: Array) -> Array:
    """Reassign each user to the nearest class mean in a fold's embedding.

    The fold's held-out rows can then measure the classes without having assigned their own user.
    """
    one_hot = np.eye(labels.max() + 1)[labels]
    return nearest_centres(points, one_hot.T @ points / np.maximum(one_hot.sum(axis=0), 1)[:, None])


def stability(labels: Array, folds: list[Fold], k: int) -> Array:
    """Return each class's mean Jaccard overlap with its best match in the folds."""
    return np.mean([max_jaccard(labels, fold.partitions[k - 1]) for fold in folds], axis=0)
