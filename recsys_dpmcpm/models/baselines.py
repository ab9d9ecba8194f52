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
from recsys_dpmcpm.memory import check_memory
from recsys_dpmcpm.models.base import Space, log_range
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.recommending.liking import INPUTS, liking_level, weighted


class ItemMode(Predictor):
    """Each item's own shares of the levels, whoever the user: its mode is the commonest level."""

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        self._shares = item_shares(ratings)

    def _probabilities(self, users: Array, items: Array) -> Array:
        return np.asarray(self._shares[items])


class Popular(Ranker):
    """Ranks items by how many users liked them: gave at least `like_at`, as in `recommend`."""

    def __init__(self, *, like_at: float | None = None) -> None:
        self.like_at = like_at

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        liked = ratings.values >= liking_level(ratings, self.like_at)
        self._n_likes = np.bincount(ratings.item_codes, liked, ratings.n_items)

    def _item_scores(self, users: Array, rated: sparse.csr_array) -> Array:
        return np.broadcast_to(self._n_likes, rated.shape)


class EASE(Ranker):
    """Steck's (2019) closed-form linear autoencoder, with ridge `penalty`.

    Its `input` is the "likes", all that was "rated", or the "ratings" as weights.
    """

    search_space: ClassVar[Space] = {"penalty": log_range(10.0, 3000.0), "input": list(INPUTS)}
    input = "likes"  # for pickles that lack it

    def __init__(
        self, *, penalty: float = 250.0, like_at: float | None = None, input: str = "likes"
    ) -> None:
        self.penalty = penalty
        self.like_at = like_at
        self.input = input

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        check_positive("penalty", self.penalty)
        side, what = (
            min(ratings.n_users, ratings.n_items),
            f"EASE's table for {ratings.n_items:,} items",
        )
        if side * ratings.n_items > MAX_DENSE_CELLS:
            raise DataError(f"{what} passes the limit of {MAX_DENSE_CELLS:,} cells.")
        # The weights in two orders, and the Gram matrix while it is sparse.
        check_memory(what, 16 * side * ratings.n_items + 12 * side**2, "Use als")
        given = weighted(
            self._rated_rows(np.arange(ratings.n_users)), ratings, self.input, self.like_at
        )
        # With fewer users than items, the same solution needs only a users x users inverse.
        self._through = given.T.tocsr() if ratings.n_users < ratings.n_items else None
        gram = (given.T @ given if self._through is None else given @ given.T).toarray(order="F")
        target = gram.copy("F") if self._through is None else given.toarray(order="F")
        gram[np.diag_indices_from(gram)] += self.penalty
        weights = linalg.cho_solve(
            linalg.cho_factor(gram, overwrite_a=True), target, overwrite_b=True
        )
        own = weights.diagonal() if self._through is None else (given * weights).sum(axis=0)
        weights /= 1 - own
        del gram
        self._weights, self._tie_break = np.ascontiguousarray(weights), 1e-9 * given.sum(axis=0)

    def _item_scores(self, users: Array, rated: sparse.csr_array) -> Array:
        given = weighted(rated, self.ratings_, self.input, self.like_at)
        inputs = given if self._through is None else (given @ self._through).toarray()
        return np.asarray(inputs @ self._weights + self._tie_break)
