"""Rankers that learn from a users x items matrix of weights."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.checks import check_choice, check_count, check_positive
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.stars import as_stars
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.recommending.liking import liking_level
from recsys_dpmcpm.recommending.lists import Scores
from recsys_dpmcpm.recommending.query import Query

INPUTS = ("likes", "rated", "ratings")


class WeightedRanker(Ranker):
    """Base class of the rankers that are fitted to a users x items matrix of weights.

    A subclass defines `_fit_weighted` and `_score_weighted`. A user whose weights are all zero gets
    the fallback.

    The `input` is 1 for each of the "likes", which are ratings of at least `like_at`, or 1 for all
    that was "rated", or the "ratings" as stars over five. A log's ratings are log2(1 + count), so
    one event weighs 1 whatever the other counts are.
    """

    input: str
    like_at: float | None
    _level_weights: Array  # of each level
    _uses_history = True
    _is_thread_safe = True

    def _fit_weighted(self, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def _score_weighted(self, query: Query, given: sparse.csr_array) -> Array:
        """`given` holds the users' weights. (n_users, n_items)"""
        raise NotImplementedError

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        self._level_weights = self._compute_level_weights()
        self._fit_weighted(rng)

    def _compute_level_weights(self) -> Array:
        train, levels = self.ratings_, self.levels_
        if check_choice("input", self.input, INPUTS) == "likes":
            return (levels >= liking_level(train, self.like_at)).astype(float)
        if self.input == "rated":
            return np.ones(len(levels))
        if train.implicit:
            return np.asarray(np.log2(1 + levels))
        stars = as_stars(levels).apply(levels)
        return np.asarray(stars / stars[-1])

    def _apply_weights(self, rated: sparse.csr_array) -> sparse.csr_array:
        given = sparse.csr_array(rated, dtype=float, copy=True)
        given.data = self._level_weights[rated.data.astype(int) - 1]
        given.eliminate_zeros()
        return given

    def _training_matrix(self) -> sparse.csr_array:
        return self._apply_weights(self._get_user_items(np.arange(self.ratings_.n_users)))

    def _score(self, query: Query) -> Scores:
        given = self._apply_weights(query.rated)
        return Scores(self._score_weighted(query, given), needs_fallback=np.diff(given.indptr) == 0)

    def _state(self) -> dict[str, Array]:
        return {"level_weights": self._level_weights}

    def _restore(self, state: dict[str, Array]) -> None:
        self._level_weights = state["level_weights"]
        expect_shape(self._level_weights, self.levels_.shape)
        self._restore_weighted(state)

    def _restore_weighted(self, state: dict[str, Array]) -> None:
        self._fit_weighted(np.random.default_rng(self._seed))


class FactorRanker(WeightedRanker):
    """A score is the product of a user's and an item's factors."""

    factors: int
    regularization: float
    iterations: int

    def _factorize(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The users' factors and the items'."""
        raise NotImplementedError

    def _fold_in(self, given: sparse.csr_array) -> Array:
        """A user's factors, from their one row of weights, with the items' as they are."""
        raise NotImplementedError

    def _fit_weighted(self, rng: np.random.Generator) -> None:
        check_count("factors", self.factors)
        check_count("iterations", self.iterations)
        check_positive("regularization", self.regularization)
        self._user_factors, self._item_factors = self._factorize(rng)

    def _score_weighted(self, query: Query, given: sparse.csr_array) -> Array:
        factors = self._user_factors[query.users]
        for row in np.flatnonzero(query.has_history & (np.diff(given.indptr) > 0)):
            factors[row] = self._fold_in(given[[row]])
        return np.asarray(factors @ self._item_factors.T, float)

    def _state(self) -> dict[str, Array]:
        return super()._state() | {"users": self._user_factors, "items": self._item_factors}

    def _restore_weighted(self, state: dict[str, Array]) -> None:
        self._user_factors, self._item_factors = state["users"], state["items"]
        expect_shape(self._user_factors, (self.ratings_.n_users, self._item_factors.shape[1]))
        expect_shape(self._item_factors, (self.ratings_.n_items, self._user_factors.shape[1]))
