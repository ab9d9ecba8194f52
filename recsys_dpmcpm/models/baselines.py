"""Baseline models: item frequencies, popularity, personal frequencies and EASE."""

from typing import ClassVar

import numpy as np
from scipy import linalg, sparse

from recsys_dpmcpm.arrays import Array, check_shape
from recsys_dpmcpm.checks import check_positive, warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import item_shares
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.limits import MAX_DENSE_CELLS
from recsys_dpmcpm.memory import check_memory
from recsys_dpmcpm.models.base import SearchSpace, log_range
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.models.weighted import INPUTS, WeightedRanker
from recsys_dpmcpm.recommending.histories import Histories
from recsys_dpmcpm.recommending.likes import get_like_threshold
from recsys_dpmcpm.recommending.lists import Scores
from recsys_dpmcpm.recommending.query import Query
from recsys_dpmcpm.recommending.trends import decayed_counts, has_times


class ItemMode(Predictor):
    """A baseline that gives every user each item's own shares of the levels.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> model = rd.ItemMode().fit(rd.Ratings.from_matrix([[5, 1], [5, 2], [4, 2]]))
    >>> model.predict(0, [0, 1], rule="mode")
    array([5., 2.])
    """

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        self._item_proba = item_shares(ratings)

    def _probabilities(self, users: Array, items: Array) -> Array:
        return np.asarray(self._item_proba[items])


class Popular(Ranker):
    """A baseline that ranks items by how many users liked them.

    Parameters
    ----------
    like_at : float, optional
        The lowest rating that counts as a like, as in `recommend`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> model = rd.Popular().fit(rd.Ratings.from_matrix([[1, 5], [5, 4]]))
    >>> model.recommend({})["item"].tolist()
    [1, 0]
    """

    def __init__(self, *, like_at: float | None = None) -> None:
        self.like_at = like_at

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        is_like = ratings.values >= get_like_threshold(ratings, self.like_at)
        self._n_likes = np.bincount(ratings.item_codes, is_like, ratings.n_items)

    def _score(self, query: Query) -> Scores:
        return Scores(np.broadcast_to(self._n_likes, query.user_items.shape))


class Trending(Ranker):
    """A baseline that ranks items by popularity with exponential time decay.

    The weight of an event, or of a like, halves with each `half_life`, which is a share of the time
    from the first event to the last.
    """

    search_space: ClassVar[SearchSpace] = {"half_life": log_range(0.001, 1.0)}

    def __init__(self, *, half_life: float = 0.05, like_at: float | None = None) -> None:
        self.half_life = half_life
        self.like_at = like_at

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        half_life = check_positive("half_life", self.half_life)
        is_like = ratings.values >= get_like_threshold(ratings, self.like_at)
        if not has_times(ratings):
            warn(f"{ratings.name} has no times, so trending is plain popularity.", UserWarning)
        self._decayed_counts = decayed_counts(ratings, is_like, half_life)

    def _score(self, query: Query) -> Scores:
        return Scores(np.broadcast_to(self._decayed_counts, query.user_items.shape))

    def _state(self) -> dict[str, Array]:
        return {"trend": self._decayed_counts}

    def _restore(self, state: dict[str, Array]) -> None:
        self._decayed_counts = state["trend"]
        check_shape(self._decayed_counts, (self.ratings_.n_items,))


class PersonalTop(Ranker):
    """A baseline that ranks a user's most frequent items first, and then the popular ones.

    It is meant for `include_seen`. In a dated log an item counts once for each basket that holds
    it, so that one bulk order does not pass for a habit. Without times its count is used. Of
    explicit ratings, only the likes count.
    """

    _uses_history = True

    def __init__(self, *, like_at: float | None = None) -> None:
        self.like_at = like_at

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        self._is_like = ratings.levels >= get_like_threshold(ratings, self.like_at)
        events = self._training_index().histories
        weights = self._event_weights(events)
        totals = np.bincount(events.items, weights, ratings.n_items)
        min_weight = min(weights[self._is_like[events.level_codes]].min(initial=1), 1)
        # Popularity is scaled to stay below the weight of any one of the user's events.
        self._global_scores = min_weight * totals / (totals.max() + 1)

    def _event_weights(self, events: Histories) -> Array:
        use_counts = self.ratings_.implicit and events.times is None
        return np.asarray(
            self._is_like[events.level_codes] * (events.counts if use_counts else 1.0)
        )

    def _score(self, query: Query) -> Scores:
        events, shape = query.events, query.user_items.shape
        frequencies = np.bincount(
            events.pair_keys, self._event_weights(events), shape[0] * shape[1]
        )
        return Scores(frequencies.reshape(shape) + self._global_scores)


class EASE(WeightedRanker):
    """Steck's (2019) closed-form linear autoencoder, a strong baseline for top-N lists.

    It holds a dense matrix of the items by the users or the items, whichever are fewer.

    Parameters
    ----------
    penalty : float
        The ridge penalty.
    like_at : float, optional
        The lowest rating that counts as a like, as in `recommend`.
    input : "likes", "rated" or "ratings"
        What it learns from: the likes, all that was rated, or the ratings as weights.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> model = rd.EASE(penalty=1).fit(rd.Ratings.from_matrix([[5, 5, 1], [1, 1, 5]]))
    >>> model.recommend({0: 5}, n=1)["item"].tolist()
    [1]
    """

    search_space: ClassVar[SearchSpace] = {
        "penalty": log_range(10.0, 3000.0),
        "input": list(INPUTS),
    }

    def __init__(
        self, *, penalty: float = 250.0, like_at: float | None = None, input: str = "likes"
    ) -> None:
        self.penalty = penalty
        self.like_at = like_at
        self.input = input

    def _fit_weighted(self, rng: np.random.Generator) -> None:
        check_positive("penalty", self.penalty)
        ratings = self.ratings_
        gram_size = min(ratings.n_users, ratings.n_items)
        description = f"EASE's table for {ratings.n_items:,} items"
        if gram_size * ratings.n_items > MAX_DENSE_CELLS:
            raise DataError(f"{description} passes the limit of {MAX_DENSE_CELLS:,} cells.")
        # The weights in C and Fortran order, and the Gram matrix while it is sparse.
        check_memory(description, 16 * gram_size * ratings.n_items + 12 * gram_size**2, "Use als")
        user_items = self._training_matrix()
        # With fewer users than items, the dual form needs only a users x users inverse. The
        # item-item weights are then `_item_users @ _weights`.
        is_dual = ratings.n_users < ratings.n_items
        self._item_users = user_items.T.tocsr() if is_dual else None
        if is_dual:
            gram = (user_items @ user_items.T).toarray(order="F")
            target = user_items.toarray(order="F")
        else:
            gram = (user_items.T @ user_items).toarray(order="F")
            target = gram.copy("F")
        gram[np.diag_indices_from(gram)] += self.penalty
        weights = linalg.cho_solve(
            linalg.cho_factor(gram, overwrite_a=True), target, overwrite_b=True
        )
        diagonal = (user_items * weights).sum(axis=0) if is_dual else weights.diagonal()
        weights /= 1 - diagonal
        del gram
        self._weights = np.ascontiguousarray(weights)

    def _score_weighted(self, query: Query, user_items: sparse.csr_array) -> Array:
        inputs = (
            user_items if self._item_users is None else (user_items @ self._item_users).toarray()
        )
        scores = np.asarray(inputs @ self._weights)
        if query.request.include_seen:  # EASE gives an item no weight on itself
            scores -= user_items.toarray() * self._cached("diagonal", self._diagonal)
        return scores

    def _diagonal(self) -> Array:
        """Return the diagonal of the item-item weights. (n_items,)"""
        if self._item_users is None:
            return self._weights.diagonal()
        return np.asarray((self._item_users * self._weights.T).sum(axis=1))
