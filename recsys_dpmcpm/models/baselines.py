"""Simple models that any other should beat."""

from typing import ClassVar

import numpy as np
from scipy import linalg, sparse

from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.checks import check_positive, warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import item_shares
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.limits import MAX_DENSE_CELLS
from recsys_dpmcpm.memory import check_memory
from recsys_dpmcpm.models.base import Space, log_range
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.models.weighted import INPUTS, WeightedRanker
from recsys_dpmcpm.recommending.histories import Histories
from recsys_dpmcpm.recommending.liking import liking_level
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
        liked = ratings.values >= liking_level(ratings, self.like_at)
        self._n_likes = np.bincount(ratings.item_codes, liked, ratings.n_items)

    def _score(self, query: Query) -> Scores:
        return Scores(np.broadcast_to(self._n_likes, query.rated.shape))


class Trending(Ranker):
    """Popularity that decays with time. Every event, or like, counts half after each `half_life`,
    which is a share of the time from the first to the last."""

    search_space: ClassVar[Space] = {"half_life": log_range(0.001, 1.0)}

    def __init__(self, *, half_life: float = 0.05, like_at: float | None = None) -> None:
        self.half_life = half_life
        self.like_at = like_at

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        half_life = check_positive("half_life", self.half_life)
        liked = ratings.values >= liking_level(ratings, self.like_at)
        if not has_times(ratings):
            warn(f"{ratings.name} has no times, so trending is plain popularity.", UserWarning)
        self._decayed_counts = decayed_counts(ratings, liked, half_life)

    def _score(self, query: Query) -> Scores:
        return Scores(np.broadcast_to(self._decayed_counts, query.rated.shape))

    def _state(self) -> dict[str, Array]:
        return {"trend": self._decayed_counts}

    def _restore(self, state: dict[str, Array]) -> None:
        self._decayed_counts = state["trend"]
        expect_shape(self._decayed_counts, (self.ratings_.n_items,))


class PersonalTop(Ranker):
    """A user's own most frequent items, and then everyone's. It is meant for `include_seen`.

    In a dated log an item counts once for each visit that holds it, so that one bulk order does not
    pass for a habit. Without times it counts its count. Of ratings, only the likes count.
    """

    _uses_history = True

    def __init__(self, *, like_at: float | None = None) -> None:
        self.like_at = like_at

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        self._is_like = ratings.levels >= liking_level(ratings, self.like_at)
        events = self._training_index().histories
        totals = np.bincount(events.items, self._weights(events), ratings.n_items)
        least = min(self._weights(events)[self._is_like[events.level_codes]].min(initial=1), 1)
        self._global_scores = (
            least * totals / (totals.max() + 1)
        )  # under any one event of one's own

    def _weights(self, events: Histories) -> Array:
        by_counts = self.ratings_.implicit and events.times is None
        return np.asarray(self._is_like[events.level_codes] * (events.counts if by_counts else 1.0))

    def _score(self, query: Query) -> Scores:
        events, shape = query.events, query.rated.shape
        own = np.bincount(events.pair_keys, self._weights(events), shape[0] * shape[1])
        return Scores(own.reshape(shape) + self._global_scores)


class EASE(WeightedRanker):
    """Steck's (2019) closed-form linear autoencoder, a strong baseline for top-N lists.

    It holds a dense table of the items by the users or the items, whichever are fewer.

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

    search_space: ClassVar[Space] = {"penalty": log_range(10.0, 3000.0), "input": list(INPUTS)}

    def __init__(
        self, *, penalty: float = 250.0, like_at: float | None = None, input: str = "likes"
    ) -> None:
        self.penalty = penalty
        self.like_at = like_at
        self.input = input

    def _fit_weighted(self, rng: np.random.Generator) -> None:
        check_positive("penalty", self.penalty)
        ratings = self.ratings_
        side = min(ratings.n_users, ratings.n_items)
        what = f"EASE's table for {ratings.n_items:,} items"
        if side * ratings.n_items > MAX_DENSE_CELLS:
            raise DataError(f"{what} passes the limit of {MAX_DENSE_CELLS:,} cells.")
        # The weights in two orders, and the Gram matrix while it is sparse.
        check_memory(what, 16 * side * ratings.n_items + 12 * side**2, "Use als")
        given = self._training_matrix()
        # With fewer users than items, the same solution needs only a users x users inverse.
        self._item_users = given.T.tocsr() if ratings.n_users < ratings.n_items else None
        gram = (given.T @ given if self._item_users is None else given @ given.T).toarray(order="F")
        target = gram.copy("F") if self._item_users is None else given.toarray(order="F")
        gram[np.diag_indices_from(gram)] += self.penalty
        weights = linalg.cho_solve(
            linalg.cho_factor(gram, overwrite_a=True), target, overwrite_b=True
        )
        own = weights.diagonal() if self._item_users is None else (given * weights).sum(axis=0)
        weights /= 1 - own
        del gram
        self._weights = np.ascontiguousarray(weights)

    def _score_weighted(self, query: Query, given: sparse.csr_array) -> Array:
        inputs = given if self._item_users is None else (given @ self._item_users).toarray()
        scores = np.asarray(inputs @ self._weights)
        if query.request.include_seen:  # EASE gives an item no weight on itself
            scores -= given.toarray() * self._cached("diagonal", self._diagonal)
        return scores

    def _diagonal(self) -> Array:
        if self._item_users is None:
            return self._weights.diagonal()
        return np.asarray((self._item_users * self._weights.T).sum(axis=1))
