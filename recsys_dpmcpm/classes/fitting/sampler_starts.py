"""Starting points for EM on a survey, from the chains of a DPMCPM.

Each draw gives every user a membership probability for each of its classes, and k-means on all of
those, concatenated, finds the users whom the draws keep together. It can do so for any number of
classes, which EM needs to compare them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax
from sklearn.utils.extmath import randomized_svd
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM, last_memberships, posterior_predictive
from recsys_dpmcpm.partitions import centre_scores, kmeans_centres, labels_by_size

_MIN_CLASS_WEIGHT = 0.02  # a chain's classes with a smaller fraction of the users are not counted

_MAX_EM_ITER = 20


class LatentClasses(NamedTuple):
    """The parameters of a finite latent class model."""

    weights: Array  # (n_classes,)
    tables: Array  # (n_classes, n_items, 1 + n_levels): "missing", then the levels

    def log_joint(self, indicators: sparse.csr_array) -> Array:
        """Return log P(row, class), of shape (n_rows, n_classes).

        `indicators` is one-hot, with a column for each item and level.
        """
        log_tables = np.log(np.maximum(self.tables, 1e-300))
        log_ratios = (log_tables[:, :, 1:] - log_tables[:, :, :1]).reshape(len(log_tables), -1)
        log_all_missing = log_tables[:, :, 0].sum(axis=1)
        return np.asarray(indicators @ log_ratios.T + log_all_missing + np.log(self.weights))


def one_hot_ratings(ratings: Ratings) -> sparse.csr_array:
    """Return the one-hot ratings: a row for each user, and a column for each item and level."""
    n_levels = len(ratings.levels)
    columns = ratings.item_codes.astype(np.int64) * n_levels + ratings.level_codes
    shape = (ratings.n_users, ratings.n_items * n_levels)
    return sparse.csr_array((np.ones(len(ratings)), (ratings.user_codes, columns)), shape)


class SamplerStarts:
    """The draws of a fitted model, which it summarises in any number of classes.

    Attributes
    ----------
    counts : ndarray of shape (n_chains,)
        How many classes each chain ended with.
    n_classes : int
        Their median.
    """

    def __init__(self, model: DPMCPM) -> None:
        self._draws = last_memberships(model, 2)
        self._indicators = one_hot_ratings(model.ratings_)
        self._allowed = posterior_predictive(model).categories.allowed
        chain_labels = [chain[-1].argmax(axis=1) for chain in self._draws]
        weights_by_chain = [np.bincount(labels) / len(labels) for labels in chain_labels]
        self.counts = np.array(
            [max((weights > _MIN_CLASS_WEIGHT).sum(), 1) for weights in weights_by_chain]
        )
        self.n_classes = int(np.median(self.counts))

    def classes(self, k: int, chains: slice = slice(None)) -> tuple[LatentClasses, Array]:
        """Return at most `k` classes, largest first, and the users' memberships."""
        with threadpool_limits(1):
            points = self._embed_users(k, chains)
            labels = centre_scores(points, kmeans_centres(points, k, 10)).argmax(axis=1)
            occupied = np.unique(labels)
            fitted, memberships = self._em_step(np.eye(k)[labels][:, occupied])
            for _ in range(_MAX_EM_ITER):
                new_fitted, new_memberships = self._em_step(memberships)
                if len(np.unique(new_memberships.argmax(axis=1))) < len(occupied):
                    break  # this step would empty a class
                fitted, memberships = new_fitted, new_memberships
        order = labels_by_size(memberships.argmax(axis=1))
        ordered = LatentClasses(
            fitted.weights[order] / fitted.weights[order].sum(), fitted.tables[order]
        )
        return ordered, softmax(ordered.log_joint(self._indicators), axis=1)

    def _embed_users(self, k: int, chains: slice) -> Array:
        """Return the users' coordinates for k-means: their memberships in all draws."""
        draws = [draw for chain in self._draws[chains] for draw in chain]
        points = np.hstack(draws) / np.sqrt(len(draws))
        if k <= self.n_classes:
            return np.asarray(points)
        # The chains have fewer than k classes, so an SVD of the ratings is added to split them.
        left, singular_values, _ = randomized_svd(
            self._indicators, min(k + 1, *self._indicators.shape), random_state=0
        )
        components = left * singular_values - (left * singular_values).mean(axis=0)
        return np.hstack([points, components / max(np.sqrt(components.var(axis=0).sum()), 1e-12)])

    def _em_step(self, memberships: Array) -> tuple[LatentClasses, Array]:
        """Run an M-step, under the paper's flat prior, and then an E-step."""
        sizes = memberships.sum(axis=0)
        counts = (self._indicators.T @ memberships).T.reshape(len(sizes), *self._allowed.shape)
        n_missing = np.maximum(sizes[:, None] - counts.sum(axis=2), 0)
        tables = np.dstack([n_missing + 1, (counts + 1) * self._allowed])
        fitted = LatentClasses(sizes / sizes.sum(), tables / tables.sum(axis=2, keepdims=True))
        return fitted, softmax(fitted.log_joint(self._indicators), axis=1)
