"""K-means clustering of users, and measures of the overlap and separation of clusters."""

import warnings
from functools import cache

import numpy as np
from scipy.special import softmax
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from recsys_dpmcpm.arrays import Array

_MAX_SAMPLE_SIZE = 10_000  # a subsample of this size locates the centres well enough
_TOLERANCE = 1e-5  # on a centre's squared shift, relative to the mean squared distance


# Cached, as finding the libraries takes longer than a small k-means.
_threadpool_controller = cache(ThreadpoolController)


def centre_scores(points: Array, centres: Array) -> Array:
    """Return minus the squared distance to each centre, up to a constant for each point."""
    return np.asarray(2 * points @ centres.T - (centres**2).sum(axis=1))


def kmeans_centres(points: Array, k: int, n_init: int, temperature: float = 0.0) -> Array:
    """Return `k` cluster centres from k-means, refined by soft k-means if `temperature` > 0.

    Soft assignments let points near a boundary count for both clusters, which keeps the boundaries
    within a continuum from moving with every bit of noise. `temperature` is relative to the mean
    squared distance to the nearest centre.
    """
    order = np.random.default_rng(0).permutation(len(points))
    sample = points[order[: max(_MAX_SAMPLE_SIZE, k)]]
    # Threads would change the order of the sums.
    with _threadpool_controller().limit(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the caller counts the classes
        kmeans = KMeans(k, n_init=n_init, random_state=0).fit(sample)
        centres = kmeans.cluster_centers_
        variance = kmeans.inertia_ / len(sample)
        max_iter = 60 if temperature and variance > 1e-12 else 0
        for _ in range(max_iter):
            weights = softmax(centre_scores(sample, centres) / (temperature * variance), axis=1)
            previous = centres
            centres = weights.T @ sample / np.maximum(weights.sum(axis=0), 1e-12)[:, None]
            if ((centres - previous) ** 2).sum(axis=1).max() < _TOLERANCE * variance:
                break
    all_occupied = len(np.unique(centre_scores(sample, centres).argmax(axis=1))) == k
    return np.asarray(centres if all_occupied else kmeans.cluster_centers_)


def labels_by_size(labels: Array) -> Array:
    """Return the labels of the non-empty classes, largest first."""
    sizes = np.bincount(labels)
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]


def max_jaccard(labels: Array, other: Array) -> Array:
    """Return each class's Jaccard index with the most similar class of `other` (Hennig, 2007)."""
    intersections = np.zeros((labels.max() + 1, other.max() + 1))
    np.add.at(intersections, (labels, other), 1)
    unions = intersections.sum(axis=1, keepdims=True) + intersections.sum(axis=0) - intersections
    return np.asarray((intersections / np.maximum(unions, 1)).max(axis=1))


def are_separated(points: Array, labels: Array) -> bool:
    """Return whether a region of low density separates each class from its nearest neighbour.

    On the line between their means, the boundary must hold under half as many points as an interval
    of the same length around the smaller class's mean. A cut through a continuum has no such
    valley.
    """
    means = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
    for index, mean in enumerate(means):
        distances = ((means - mean) ** 2).sum(axis=1)
        nearest = int(np.argsort(distances)[1])
        pair = points[np.isin(labels, np.unique(labels)[[index, nearest]])]
        projections = (pair - mean) @ (means[nearest] - mean) / max(distances[nearest], 1e-12)
        n_start, n_boundary, n_end = (
            np.sum(np.abs(projections - position) < 1 / 6) for position in (0, 0.5, 1)
        )
        if 2 * n_boundary >= min(n_start, n_end):
            return False
    return True
