"""Simple models that any other should beat."""

from typing import ClassVar

import numpy as np
from scipy import linalg, sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_positive
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import item_shares
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.limits import MAX_DENSE_CELLS
from recsys_dpmcpm.models.base import Space, log_range
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.recommending.liking import liking_level


class ItemMode(Predictor):
    """Each item's own shares of the levels, whoever the user: its mode is the commonest level."""

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        self._shares = item_shares(ratings)

    def _probabilities(self, users: Array, items: Array) -> Array:
        return np.asarray(self._shares[items])


def _likes(rated: sparse.csr_array, levels: Array, like_at: float | None) -> sparse.csr_array:
    return (rated > np.searchsorted(levels, liking_level(levels, like_at))).astype(np.float64)


class Popular(Ranker):
    """Ranks items by how many users liked them: gave at least `like_at`, as in `recommend`."""

    def __init__(self, *, like_at: float | None = None) -> None:
        self.like_at = like_at

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        liked = ratings.values >= liking_level(ratings.levels, self.like_at)
        self._n_likes = np.bincount(ratings.item_codes, liked, ratings.n_items)

    def _item_scores(self, users: Array, rated: sparse.csr_array) -> Array:
        return np.broadcast_to(self._n_likes, rated.shape)


class EASE(Ranker):
    """Steck's (2019) closed-form linear autoencoder of the likes, with ridge `penalty`."""

    search_space: ClassVar[Space] = {"penalty": log_range(10.0, 3000.0)}

    def __init__(self, *, penalty: float = 250.0, like_at: float | None = None) -> None:
        self.penalty = penalty
        self.like_at = like_at

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        check_positive("penalty", self.penalty)
        if min(ratings.n_users, ratings.n_items) * ratings.n_items > MAX_DENSE_CELLS:
            raise DataError(
                f"EASE's table for {ratings.n_items:,} items passes the limit of "
                f"{MAX_DENSE_CELLS:,} cells."
            )
        likes = _likes(self._rated_rows(np.arange(ratings.n_users)), ratings.levels, self.like_at)
        # With fewer users than items, the same solution needs only a users x users inverse.
        self._through = likes.T.tocsr() if ratings.n_users < ratings.n_items else None
        gram = (likes.T @ likes if self._through is None else likes @ likes.T).toarray()
        target = gram.copy() if self._through is None else likes.toarray()
        gram[np.diag_indices_from(gram)] += self.penalty
        weights = linalg.solve(gram, target, assume_a="pos", overwrite_a=True, overwrite_b=True)
        own = weights.diagonal() if self._through is None else (likes * weights).sum(axis=0)
        self._weights = weights / (1 - own)
        self._tie_break = 1e-9 * likes.sum(axis=0)

    def _item_scores(self, users: Array, rated: sparse.csr_array) -> Array:
        likes = _likes(rated, self.levels_, self.like_at)
        inputs = likes if self._through is None else (likes @ self._through).toarray()
        return np.asarray(inputs @ self._weights + self._tie_break)
