"""Partitions of users: making one from points, and comparing two."""

import warnings
from functools import cache

import numpy as np
from scipy.special import softmax
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from recsys_dpmcpm.arrays import Array

_MOST_POINTS = 10_000  # a sample of this many places the centres well enough
_SETTLED = 1e-5  # a centre's squared step, as a share of the points' mean squared distance


_threads = cache(ThreadpoolController)  # finding the libraries takes longer than a small k-means


def closeness(points: Array, centres: Array) -> Array:
    """Minus the squared distance to each centre, but for a term that all centres share."""
    return np.asarray(2 * points @ centres.T - (centres**2).sum(axis=1))


def find_centres(points: Array, k: int, n_starts: int, softness: float = 0.0) -> Array:
    """K-means. `softness` then lets points near a border count for both sides, which keeps the
    borders of a continuum from moving with every bit of noise. It is a share of the mean squared
    distance to the nearest centre."""
    sample = points[np.random.default_rng(0).permutation(len(points))[: max(_MOST_POINTS, k)]]
    with (
        _threads().limit(limits=1),
        warnings.catch_warnings(),
    ):  # threads would change the sums' order
        warnings.simplefilter("ignore", ConvergenceWarning)  # the caller counts the classes
        means = KMeans(k, n_init=n_starts, random_state=0).fit(sample)
        centres, spread = means.cluster_centers_, means.inertia_ / len(sample)
        for _ in range(60 if softness and spread > 1e-12 else 0):
            weights = softmax(closeness(sample, centres) / (softness * spread), axis=1)
            before = centres
            centres = weights.T @ sample / np.maximum(weights.sum(axis=0), 1e-12)[:, None]
            if ((centres - before) ** 2).sum(axis=1).max() < _SETTLED * spread:
                break
    keeps_all = len(np.unique(closeness(sample, centres).argmax(axis=1))) == k
    return np.asarray(centres if keeps_all else means.cluster_centers_)


def largest_first(labels: Array) -> Array:
    """The classes that have members, by size."""
    sizes = np.bincount(labels)
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]


def best_overlap(labels: Array, other: Array) -> Array:
    """Each class's Jaccard index with the most similar class of `other` (Hennig, 2007)."""
    both = np.zeros((labels.max() + 1, other.max() + 1))
    np.add.at(both, (labels, other), 1)
    either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
    return np.asarray((both / np.maximum(either, 1)).max(axis=1))


def are_apart(points: Array, labels: Array) -> bool:
    """Whether few points lie between each class and its nearest neighbour.

    On the line between their means, the border must hold under half as many points as a stretch of
    the same length around the smaller class's mean. A cut through a continuum has no such valley.
    """
    means = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
    for own, mean in enumerate(means):
        distances = ((means - mean) ** 2).sum(axis=1)
        other = int(np.argsort(distances)[1])
        pair = points[np.isin(labels, np.unique(labels)[[own, other]])]
        along = (pair - mean) @ (means[other] - mean) / max(distances[other], 1e-12)
        start, border, end = (np.sum(np.abs(along - place) < 1 / 6) for place in (0, 0.5, 1))
        if 2 * border >= min(start, end):
            return False
    return True
