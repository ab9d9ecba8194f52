"""A top-N query: a batch of users with all their events, and the options of their lists."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.merging import Merged
from recsys_dpmcpm.randomness import hash_integers
from recsys_dpmcpm.recommending.histories import Histories, row_indices
from recsys_dpmcpm.recommending.sparse_ops import take_rows
from recsys_dpmcpm.recommending.training_index import TrainingIndex
from recsys_dpmcpm.recommending.user_batch import UserBatch

RANKINGS = ("liking", "rating")


class Request(NamedTuple):
    """The options of a top-N request that all its users share."""

    n: int
    rank_by: str  # one of RANKINGS, or "own" for a model's native ranking
    like_at: float  # the lowest rating that is a like
    candidates: Array | None = None  # whether each item may be listed
    include_seen: bool = False
    tie_seed: int | None = None  # without one, a tie goes to the earlier item
    explain: bool = False  # whether to compute the reasons, if the model has them
    rank_cold_by_rating: bool = True  # if not, rank_by="rating" gives cold-start users the fallback
    n_jobs: int = -1  # threads, for a model that has no such parameter


@dataclass(frozen=True)
class Query:
    """A batch of users to score, with the training data and the request's options.

    A known user, a new one and a known one with new events differ only in `users` and
    `has_history`, which tell a model whether the state that it stored for the user is still valid.
    """

    training: TrainingIndex
    batch: UserBatch
    request: Request

    def __len__(self) -> int:
        return len(self.users)

    @property
    def users(self) -> Array:
        """The users' codes in the training data, or -1."""
        return self.batch.codes

    @property
    def has_history(self) -> Array:
        """Whether each user has events that are not in the training data."""
        return self.batch.has_history

    @cached_property
    def _merged(self) -> Merged | None:
        return self.training.merge(self.batch) if self.has_history.any() else None

    @cached_property
    def user_items(self) -> sparse.csr_array:
        """The users' level codes plus 1. (n_users, n_items)"""
        if self._merged is None:
            return take_rows(self.training.matrix, self.users)
        return self.training.merged_matrix(self._merged)

    @cached_property
    def events(self) -> Histories:
        """The users' events in time order."""
        if self._merged is None:
            return self.training.histories.select(self.users)
        return self.training.merged_histories(self._merged)

    @property
    def is_cold(self) -> Array:
        """Whether each user has no events at all."""
        return np.diff(self.user_items.indptr) == 0

    @cached_property
    def excluded_items(self) -> sparse.csr_array:
        """A matrix whose stored entries are the items excluded from each user's list."""
        excluded = self.batch.excluded
        if self.request.include_seen:
            return sparse.csr_array(self.user_items.shape) if excluded is None else excluded
        return self.user_items if excluded is None else self.user_items + excluded

    @property
    def has_likes(self) -> Array:
        """Whether each user has a positive rating."""
        ratings = self.training.train.levels[self.user_items.data.astype(int) - 1]
        n_likes = np.append(0, (ratings >= self.request.like_at).cumsum())
        return np.diff(n_likes[self.user_items.indptr]) > 0

    def tie_keys(self, rows: Array, items: Array) -> Array:
        """Return keys that break ties, lowest first. They do not depend on the model or on `n`."""
        seed = self.request.tie_seed
        return items if seed is None else hash_integers(seed, self.users[rows], items)

    def mask_excluded(self, scores: Array) -> Array:
        """Write -inf over the scores, (n_users, n_items), of the items that may not be listed."""
        scores[row_indices(self.excluded_items.indptr), self.excluded_items.indices] = -np.inf
        if self.request.candidates is not None:
            scores[:, ~self.request.candidates] = -np.inf
        return scores

    def take(self, rows: Array) -> "Query":
        return Query(self.training, self.batch.take(rows), self.request)
