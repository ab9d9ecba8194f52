"""One set of classes that sums up all of a DPMCPM's chains.

Single draws differ, and so do chains. Each draw gives every user a probability for each of its
classes, and k-means on all of those side by side finds the users whom the draws keep together. A
latent class model with that many classes is then fitted from there.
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
from recsys_dpmcpm.inference.partitions import closeness, find_centres, largest_first
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM, draw_memberships, posterior_predictive

SMALLEST_CLASS = 0.02  # a chain's classes with a smaller share of the users are not counted
AGREEING = 0.8  # an adjusted Rand index

_REFINING_STEPS = 20


def long_chains(ratings: Ratings) -> dict[str, int]:
    """Classes settle more slowly than predictions. Large data gets fewer and shorter chains."""
    work = len(ratings) + 10 * ratings.n_items * (len(ratings.levels) + 1)
    burn_in = int(np.clip(10**8 // work, 200, 1000))
    n_chains = 16 if work < 500_000 else 8
    return {"n_chains": n_chains, "burn_in": burn_in, "n_draws": 2, "thin": burn_in // 10}


class LatentClasses(NamedTuple):
    weights: Array  # (n_classes,)
    tables: Array  # (n_classes, n_items, 1 + n_levels): "missing", then the levels

    def log_joint(self, cells: sparse.csr_array) -> Array:
        """Of each row of `answer_cells` with each class. (n_rows, n_classes)"""
        logs = np.log(np.maximum(self.tables, 1e-300))
        gains = (logs[:, :, 1:] - logs[:, :, :1]).reshape(len(logs), -1)
        return np.asarray(cells @ gains.T + logs[:, :, 0].sum(axis=1) + np.log(self.weights))


def answer_cells(ratings: Ratings) -> sparse.csr_array:
    """A row for each user, and a column for each item and level."""
    n_levels = len(ratings.levels)
    columns = ratings.item_codes.astype(np.int64) * n_levels + ratings.level_codes
    shape = (ratings.n_users, ratings.n_items * n_levels)
    return sparse.csr_array((np.ones(len(ratings)), (ratings.user_codes, columns)), shape)


class Consensus:
    """The draws of a fitted model, ready to be summed up in any number of classes.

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
        self._draws, self._cells = draw_memberships(model, 2), answer_cells(model.ratings_)
        self._allowed = posterior_predictive(model).categories.allowed
        self.chain_labels = [chain[-1].argmax(axis=1) for chain in self._draws]
        shares = [np.bincount(labels) / len(labels) for labels in self.chain_labels]
        self.counts = np.array([max((each > SMALLEST_CLASS).sum(), 1) for each in shares])
        self.n_classes = int(np.median(self.counts))

    def classes(self, k: int, chains: slice = slice(None)) -> tuple[LatentClasses, Array]:
        """The classes, largest first, and the memberships. There may be fewer than `k`."""
        with threadpool_limits(1):
            points = self._points(k, chains)
            labels = closeness(points, find_centres(points, k, 10)).argmax(axis=1)
            n_found = len(np.unique(labels))
            fitted, memberships = self._step(np.eye(k)[labels][:, np.unique(labels)])
            for _ in range(_REFINING_STEPS):
                refined = self._step(memberships)
                if len(np.unique(refined[1].argmax(axis=1))) < n_found:
                    break
                fitted, memberships = refined
        order = largest_first(memberships.argmax(axis=1))
        kept = LatentClasses(
            fitted.weights[order] / fitted.weights[order].sum(), fitted.tables[order]
        )
        return kept, softmax(kept.log_joint(self._cells), axis=1)

    def agreement(self, k: int) -> float:
        """The adjusted Rand index between the classes of two halves of the chains."""
        if len(self._draws) < 2:
            return np.nan
        halves = (self.classes(k, slice(first, None, 2))[1].argmax(axis=1) for first in (0, 1))
        return float(adjusted_rand_score(*halves))

    def chain_agreement(self) -> float:
        """The mean adjusted Rand index between two single chains."""
        pairs = [adjusted_rand_score(*pair) for pair in combinations(self.chain_labels, 2)]
        return float(np.mean(pairs)) if pairs else np.nan

    def _points(self, k: int, chains: slice) -> Array:
        draws = [draw for chain in self._draws[chains] for draw in chain]
        points = np.hstack(draws) / np.sqrt(len(draws))
        if k <= self.n_classes:
            return np.asarray(points)
        # The chains do not tell so many classes apart, so the answers themselves must cut theirs.
        left, values, _ = randomized_svd(
            self._cells, min(k + 1, *self._cells.shape), random_state=0
        )
        answers = left * values - (left * values).mean(axis=0)
        return np.hstack([points, answers / max(np.sqrt(answers.var(axis=0).sum()), 1e-12)])

    def _step(self, memberships: Array) -> tuple[LatentClasses, Array]:
        """One step of expectation-maximisation, under the paper's flat prior."""
        sizes = memberships.sum(axis=0)
        counts = (self._cells.T @ memberships).T.reshape(len(sizes), *self._allowed.shape)
        missing = np.maximum(sizes[:, None] - counts.sum(axis=2), 0)
        tables = np.dstack([missing + 1, (counts + 1) * self._allowed])
        fitted = LatentClasses(sizes / sizes.sum(), tables / tables.sum(axis=2, keepdims=True))
        return fitted, softmax(fitted.log_joint(self._cells), axis=1)
