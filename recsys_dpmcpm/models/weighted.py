"""Rankers that learn from a users x items matrix of weights."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array, check_shape
from recsys_dpmcpm.checks import check_choice, check_count, check_positive
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.stars import make_star_rescaling
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.recommending.likes import get_like_threshold
from recsys_dpmcpm.recommending.lists import Scores
from recsys_dpmcpm.recommending.query import Query

INPUTS = ("likes", "rated", "ratings")


class WeightedRanker(Ranker):
    """Base class of the rankers that are fitted to a users x items matrix of weights.

    A subclass defines `_fit_weighted` and `_score_weighted`. A user whose weights are all zero gets
    the fallback.

    The `input` is 1 for each of the "likes", which are ratings of at least `like_at`, or 1 for all
    that was "rated", or the "ratings" as stars over five. A log's ratings are log2(1 + count), so
    one event has weight 1 whatever the other counts are.
    """

    input: str
    like_at: float | None
    _level_weights: Array  # (n_levels,) the input for a rating of each level
    _uses_history = True
    _is_thread_safe = True

    def _fit_weighted(self, rng: np.random.Generator) -> None:
        """Fit the subclass's state to `_training_matrix()`."""
        raise NotImplementedError

    def _score_weighted(self, query: Query, user_items: sparse.csr_array) -> Array:
        """Score all items from the users' rows of weights. Both are (n_users, n_items)."""
        raise NotImplementedError

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        self._level_weights = self._compute_level_weights()
        self._fit_weighted(rng)

    def _compute_level_weights(self) -> Array:
        """Compute each level's weight, as `input` prescribes. (n_levels,)"""
        train, levels = self.ratings_, self.levels_
        if check_choice("input", self.input, INPUTS) == "likes":
            return (levels >= get_like_threshold(train, self.like_at)).astype(float)
        if self.input == "rated":
            return np.ones(len(levels))
        if train.implicit:
            return np.asarray(np.log2(1 + levels))
        stars = make_star_rescaling(levels).apply(levels)
        return np.asarray(stars / stars[-1])

    def _apply_weights(self, level_matrix: sparse.csr_array) -> sparse.csr_array:
        """Replace each level code plus 1 by the level's weight, and drop the zeros."""
        user_items = sparse.csr_array(level_matrix, dtype=float, copy=True)
        user_items.data = self._level_weights[level_matrix.data.astype(int) - 1]
        user_items.eliminate_zeros()
        return user_items

    def _training_matrix(self) -> sparse.csr_array:
        """Return the weights of all the training users. (n_users, n_items)"""
        return self._apply_weights(self._get_user_items(np.arange(self.ratings_.n_users)))

    def _score(self, query: Query) -> Scores:
        user_items = self._apply_weights(query.user_items)
        return Scores(
            self._score_weighted(query, user_items), needs_fallback=np.diff(user_items.indptr) == 0
        )

    def _state(self) -> dict[str, Array]:
        return {"level_weights": self._level_weights}

    def _restore(self, state: dict[str, Array]) -> None:
        self._level_weights = state["level_weights"]
        check_shape(self._level_weights, self.levels_.shape)
        self._restore_weighted(state)

    def _restore_weighted(self, state: dict[str, Array]) -> None:
        """Restore the subclass's state from a model file's arrays. By default, refit."""
        self._fit_weighted(np.random.default_rng(self._seed))


class FactorRanker(WeightedRanker):
    """Base class of matrix factorizations: a score is the dot product of user and item factors."""

    factors: int
    regularization: float
    iterations: int

    def _factorize(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Fit and return the user factors and the item factors."""
        raise NotImplementedError

    def _fold_in(self, user_items: sparse.csr_array) -> Array:
        """Compute one user's factors from their row of weights, with the item factors fixed."""
        raise NotImplementedError

    def _fit_weighted(self, rng: np.random.Generator) -> None:
        check_count("factors", self.factors)
        check_count("iterations", self.iterations)
        check_positive("regularization", self.regularization)
        self._user_factors, self._item_factors = self._factorize(rng)

    def _score_weighted(self, query: Query, user_items: sparse.csr_array) -> Array:
        factors = self._user_factors[query.users]
        for row in np.flatnonzero(query.has_history & (np.diff(user_items.indptr) > 0)):
            factors[row] = self._fold_in(user_items[[row]])
        return np.asarray(factors @ self._item_factors.T, float)

    def _state(self) -> dict[str, Array]:
        return super()._state() | {"users": self._user_factors, "items": self._item_factors}

    def _restore_weighted(self, state: dict[str, Array]) -> None:
        self._user_factors, self._item_factors = state["users"], state["items"]
        check_shape(self._user_factors, (self.ratings_.n_users, self._item_factors.shape[1]))
        check_shape(self._item_factors, (self.ratings_.n_items, self._user_factors.shape[1]))
