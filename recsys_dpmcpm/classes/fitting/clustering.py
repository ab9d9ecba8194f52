"""What taste and choices share: users are points, and classes are cut from them by k-means."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.clustering_result import MOST_CHECKED, N_FOLDS, NEAR_THE_BEST, is_clear
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import KFold
from recsys_dpmcpm.inference.partitions import (
    are_apart,
    best_overlap,
    closeness,
    find_centres,
    largest_first,
)

_SOFTNESS = 0.3  # of the borders, chosen on held-out ratings of ml-100k and MovieRate
_FOLD_POINTS = 2500  # enough to score a number of classes
FOLD_STARTS = 2  # of k-means, which runs for every fold and number of classes
FINAL_STARTS = 20
_FEWEST_FITTED = 30  # users or items


class Fold(NamedTuple):
    """Classes that were found without the `test` rows."""

    train: Ratings
    test: Ratings
    points: Array  # (n_users, n_dimensions)
    partitions: list[Array]  # into 1, 2, ... classes


def has_enough(codes: Array, n_members: int, thresholds: tuple[int, ...]) -> Array:
    """Which users or items have enough events to be fitted. (n_members,)

    The first threshold is used that keeps more than a few members, and a quarter of the events of
    those who have more than one. If none does, everyone with an event is fitted.
    """
    counts = np.bincount(codes, minlength=n_members)
    for threshold in thresholds:
        is_kept = counts >= threshold
        if is_kept.sum() > _FEWEST_FITTED and 4 * counts[is_kept].sum() >= counts[counts > 1].sum():
            return np.asarray(is_kept)
    return counts > 0


def splits(ratings: Ratings, seed: int) -> Iterator[tuple[Ratings, Ratings]]:
    for fold in range(N_FOLDS if len(ratings) <= MOST_CHECKED else 1):
        yield KFold(N_FOLDS).apply(ratings, fold, seed)


def centres_of(points: Array, k: int, n_starts: int) -> Array:
    """Those of the largest classes first. There may be fewer than `k`."""
    if k == 1:
        return np.asarray(points.mean(axis=0, keepdims=True))
    if n_starts == FOLD_STARTS:  # a fold only has to score the number of classes
        points = points[:: len(points) // _FOLD_POINTS + 1]
    centres = find_centres(points, k, n_starts, _SOFTNESS)
    return centres[largest_first(nearest_centres(points, centres))]


def nearest_centres(points: Array, centres: Array) -> Array:
    return np.asarray(closeness(points, centres).argmax(axis=1))


def partition(points: Array, k: int, n_starts: int) -> Array:
    return nearest_centres(points, centres_of(points, k, n_starts))


def choose_number(gains: Array, least_gain: float, points_for: Callable[[int], Array]) -> int:
    """The fewest classes that come near the best gain, or more if those stand apart.

    `gains` are each user's, by the number of classes, and `least_gain` is for their sum.
    """
    totals = gains.sum(axis=1)
    best = int(totals.argmax()) + 1
    if not is_clear(gains[best - 1]) or totals.max() < least_gain:
        return 1
    fewest = int(np.argmax(totals >= NEAR_THE_BEST * totals.max())) + 1
    for k in range(best, fewest, -1):
        if are_apart(points_for(k), partition(points_for(k), k, 2 * FOLD_STARTS)):
            return k
    return fewest


def labels_without_fold(points: Array, labels: Array) -> Array:
    """The class that each user gets from a fold's points, so that the fold's held-out rows can
    measure the classes without having placed their user."""
    members = np.eye(labels.max() + 1)[labels]
    return nearest_centres(points, members.T @ points / np.maximum(members.sum(axis=0), 1)[:, None])


def stability(labels: Array, folds: list[Fold], k: int) -> Array:
    return np.mean([best_overlap(labels, fold.partitions[k - 1]) for fold in folds], axis=0)
