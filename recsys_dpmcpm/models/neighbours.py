"""Neighbourhood models: RP3beta and user-based k-NN."""

from typing import ClassVar

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count, check_number, check_positive
from recsys_dpmcpm.models.base import SearchSpace, log_range
from recsys_dpmcpm.models.weighted import INPUTS, WeightedRanker
from recsys_dpmcpm.recommending.query import Query
from recsys_dpmcpm.recommending.sparse_ops import normalise_rows, rp3beta_similarity, top_k_product


class RP3beta(WeightedRanker):
    """A random walk from an item through a user to another item (Paudel et al., 2016).

    Each step's probability is raised to `alpha`, and the result is divided by the popularity of
    the item reached, raised to `beta`. The item-item matrix is pruned to the top `n_neighbours` of
    each row, which sum to 1 if `normalise`, and then to the top `n_neighbours` of each column.
    """

    search_space: ClassVar[SearchSpace] = {
        "n_neighbours": log_range(10, 1000),
        "alpha": {"low": 0.1, "high": 2.0},
        "beta": {"low": 0.0, "high": 1.0},
        "input": list(INPUTS),
    }

    def __init__(
        self,
        *,
        n_neighbours: int = 100,
        alpha: float = 0.8,
        beta: float = 0.4,
        normalise: bool = True,
        input: str = "ratings",
        like_at: float | None = None,
    ) -> None:
        self.n_neighbours = n_neighbours
        self.alpha = alpha
        self.beta = beta
        self.normalise = normalise
        self.input = input
        self.like_at = like_at

    def _fit_weighted(self, rng: np.random.Generator) -> None:
        n = check_count("n_neighbours", self.n_neighbours)
        alpha = check_positive("alpha", self.alpha)
        beta = check_number("beta", self.beta)
        self._similarity = rp3beta_similarity(
            self._training_matrix(), n, alpha, beta, self.normalise
        )

    def _score_weighted(self, query: Query, user_items: sparse.csr_array) -> Array:
        return np.asarray((user_items @ self._similarity).toarray())


class UserKNN(WeightedRanker):
    """Score items by the `n_neighbours` most similar users, weighted by cosine similarity."""

    search_space: ClassVar[SearchSpace] = {
        "n_neighbours": log_range(10, 1000),
        "input": list(INPUTS),
    }

    def __init__(
        self, *, n_neighbours: int = 100, input: str = "ratings", like_at: float | None = None
    ) -> None:
        self.n_neighbours = n_neighbours
        self.input = input
        self.like_at = like_at

    def _fit_weighted(self, rng: np.random.Generator) -> None:
        check_count("n_neighbours", self.n_neighbours)
        self._user_items = self._training_matrix()
        self._normalised_item_users = normalise_rows(self._user_items, 2).T.tocsr()

    def _score_weighted(self, query: Query, user_items: sparse.csr_array) -> Array:
        similarity = top_k_product(
            normalise_rows(user_items, 2),
            self._normalised_item_users,
            self.n_neighbours,
            query.users,
        )
        return np.asarray((similarity @ self._user_items).toarray())
