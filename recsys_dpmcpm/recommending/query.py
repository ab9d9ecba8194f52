"""The one question that a model is asked, whoever the users are."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.randomness import hashed
from recsys_dpmcpm.recommending.graphs import rows_of
from recsys_dpmcpm.recommending.histories import (
    Histories,
    events_with,
    rating_matrix,
    row_indices,
    rows_with,
)
from recsys_dpmcpm.recommending.user_batch import UserBatch

RANKINGS = ("liking", "rating")


class TrainingIndex:
    """The training data, indexed by user when it is first needed."""

    def __init__(self, train: Ratings, order: Callable[[Ratings], Histories]) -> None:
        self.train = train
        self._order = order
        self._popularity: dict[float, Array] = {}

    @cached_property
    def rated(self) -> sparse.csr_array:
        return rating_matrix(self.train)

    @cached_property
    def events(self) -> Histories:
        return self._order(self.train)

    def popularity(self, like_at: float) -> Array:
        """How many users like each item. (n_items,)"""
        if like_at not in self._popularity:
            is_like = (self.train.levels >= like_at)[self.train.level_codes]
            likes = np.bincount(self.train.item_codes[is_like], minlength=self.train.n_items)
            self._popularity[like_at] = likes.astype(float)
        return self._popularity[like_at]


class Request(NamedTuple):
    """What lists are wanted, for whomever."""

    n: int
    rank_by: str  # one of RANKINGS, or "own"
    like_at: float
    candidates: Array | None = None  # whether each item may be listed
    include_seen: bool = False
    tie_seed: int | None = None  # without one, a tie goes to the earlier item
    explains: bool = False
    cold_by_rating: bool = True  # if not, cold users get the fallback in place of the best rated


@dataclass(frozen=True)
class Query:
    """Some users with their whole histories, and the lists that are wanted for them.

    A known user, a new one and a known one with new events differ only in `users` and
    `has_history`, which tell a model whether what it stored of them still holds.
    """

    training: TrainingIndex
    batch: UserBatch
    request: Request

    def __len__(self) -> int:
        return len(self.users)

    @property
    def users(self) -> Array:
        """Their codes in the training data, or -1."""
        return self.batch.codes

    @property
    def has_history(self) -> Array:
        """Whether each has events that the fit lacked."""
        return self.batch.has_history

    @cached_property
    def rated(self) -> sparse.csr_array:
        """Level codes plus 1. (n_users, n_items)"""
        return rated_by(self.batch, self.training)

    @cached_property
    def events(self) -> Histories:
        own, recent = self.training.events.of_users(self.users), self.batch.recent
        if recent is None:
            return own
        return events_with(own, recent, self.rated, self.training.train.implicit)

    @property
    def is_cold(self) -> Array:
        """Whether nothing is known of each."""
        return np.diff(self.rated.indptr) == 0

    @cached_property
    def excluded_items(self) -> sparse.csr_array:
        """Its stored entries are each user's own barred items. (n_users, n_items)"""
        excluded = self.batch.excluded
        if self.request.include_seen:
            return sparse.csr_array(self.rated.shape) if excluded is None else excluded
        return self.rated if excluded is None else self.rated + excluded

    @property
    def has_likes(self) -> Array:
        """Whether each likes anything."""
        is_like = (
            self.training.train.levels[self.rated.data.astype(int) - 1] >= self.request.like_at
        )
        return np.diff(np.append(0, is_like.cumsum())[self.rated.indptr]) > 0

    def tie_keys(self, rows: Array, items: Array) -> Array:
        """The lower key wins a tie. A user's ties fall alike for every model and length."""
        seed = self.request.tie_seed
        return items if seed is None else hashed(seed, self.users[rows], items)

    def mask_excluded(self, scores: Array) -> Array:
        """Writes -inf over the scores, (n_users, n_items), of what may not be listed."""
        scores[row_indices(self.excluded_items.indptr), self.excluded_items.indices] = -np.inf
        if self.request.candidates is not None:
            scores[:, ~self.request.candidates] = -np.inf
        return scores

    def take(self, rows: Array) -> "Query":
        return Query(self.training, self.batch.take(rows), self.request)


def rated_by(batch: UserBatch, training: TrainingIndex) -> sparse.csr_array:
    rated = rows_of(training.rated, batch.codes)
    return rated if batch.recent is None else rows_with(rated, batch.recent, training.train)
