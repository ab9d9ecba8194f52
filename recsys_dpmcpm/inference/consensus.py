"""The consensus clustering of all of a DPMCPM's chains.

Single draws differ, and so do chains. Each draw gives every user a membership probability for each
of its classes, and k-means on all of those, concatenated, finds the users whom the draws keep
together. That partition initialises EM for a latent class model with that many classes.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.extmath import randomized_svd
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.inference.partitions import centre_scores, kmeans_centres, labels_by_size
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM, draw_memberships, posterior_predictive

_MIN_CLASS_WEIGHT = 0.02  # a chain's classes with a smaller fraction of the users are not counted
MIN_AGREEMENT = 0.8  # partitions agree from this adjusted Rand index on

_MAX_EM_ITER = 20


def long_chain_params(ratings: Ratings) -> dict[str, int]:
    """Return DPMCPM's sampling parameters for a run that is long enough for clustering.

    Classes converge more slowly than predictions. Large data gets fewer and shorter chains.
    """
    sweep_cost = len(ratings) + 10 * ratings.n_items * (len(ratings.levels) + 1)
    burn_in = int(np.clip(10**8 // sweep_cost, 200, 1000))
    n_chains = 16 if sweep_cost < 500_000 else 8
    return {"n_chains": n_chains, "burn_in": burn_in, "n_draws": 2, "thin": burn_in // 10}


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


class Consensus:
    """The draws of a fitted model, which it summarises in any number of classes.

    Attributes
    ----------
    counts : ndarray of shape (n_chains,)
        How many classes each chain ended with.
    n_classes : int
        Their median.
    chain_labels : list of arrays
        Each chain's last partition.
    """

    def __init__(self, model: DPMCPM) -> None:
        self._draws = draw_memberships(model, 2)
        self._indicators = one_hot_ratings(model.ratings_)
        self._allowed = posterior_predictive(model).categories.allowed
        self.chain_labels = [chain[-1].argmax(axis=1) for chain in self._draws]
        weights_by_chain = [np.bincount(labels) / len(labels) for labels in self.chain_labels]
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

    def agreement(self, k: int) -> float:
        """Return the adjusted Rand index between the consensus of two halves of the chains."""
        if len(self._draws) < 2:
            return np.nan
        halves = (self.classes(k, slice(first, None, 2))[1].argmax(axis=1) for first in (0, 1))
        return float(adjusted_rand_score(*halves))

    def chain_agreement(self) -> float:
        """Return the mean adjusted Rand index between two single chains."""
        indices = [adjusted_rand_score(*pair) for pair in combinations(self.chain_labels, 2)]
        return float(np.mean(indices)) if indices else np.nan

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
