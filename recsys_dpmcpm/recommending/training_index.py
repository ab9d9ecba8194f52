"""The training data indexed by user, and its merge with the events that a request brings."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array, nearest_codes
from recsys_dpmcpm.data.merging import Merged, merge_events
from recsys_dpmcpm.data.ratings import Ratings, as_update
from recsys_dpmcpm.data.timestamps import (
    Period,
    check_update_times,
    estimate_period,
    update_sort_keys,
)
from recsys_dpmcpm.recommending.histories import Histories, rating_matrix
from recsys_dpmcpm.recommending.trends import has_times
from recsys_dpmcpm.recommending.user_batch import EventsByUser, UserBatch, index_history


class TrainingIndex:
    """Views of the training data, each of which is built when it is first needed."""

    def __init__(self, train: Ratings) -> None:
        self.train = train
        self._popularity: dict[float, Array] = {}

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Level codes plus 1, with an empty last row for an unknown user."""
        return rating_matrix(self.train)

    @cached_property
    def histories(self) -> Histories:
        """Each user's events in time order, with an empty last history for an unknown user."""
        return Histories.from_ratings(self.train)

    def popularity(self, like_at: float) -> Array:
        """Count the users who like each item. (n_items,)"""
        if like_at not in self._popularity:
            is_like = (self.train.levels >= like_at)[self.train.level_codes]
            likes = np.bincount(self.train.item_codes[is_like], minlength=self.train.n_items)
            self._popularity[like_at] = likes.astype(float)
        return self._popularity[like_at]

    def read_history(self, history: Any) -> EventsByUser | None:
        """Read `Ratings` or a table of events since the fit. Returns None if there are none."""
        update = None if history is None else as_update(history, self.train, "history")
        if update is None:
            return None
        times = update.events.timestamps
        if times is not None and self.period is not None:
            check_update_times(times, self.period)
        return index_history(update.events, self.train)

    def merge(self, batch: UserBatch) -> Merged:
        """Merge the batch's history into its users' training events, as `append` would.

        The result's user codes are rows of the batch.
        """
        assert batch.history is not None
        history = batch.history.events
        if (batch.codes < 0).all():  # so new users do not wait for the index to be built
            return merge_events(history.take(np.empty(0, int)), history)
        return merge_events(self._events_by_user.select(batch.codes).events, history)

    def merged_matrix(self, merged: Merged) -> sparse.csr_array:
        """Return the `matrix` of a merged batch. A count becomes the nearest that training had."""
        pairs = merged.events.pairs
        data = nearest_codes(pairs.values, self.train.levels).astype(np.float32) + 1
        shape = (pairs.n_users, pairs.n_items)
        return sparse.csr_array((data, (pairs.user_codes, pairs.item_codes)), shape)

    def merged_histories(self, merged: Merged) -> Histories:
        """Return the `histories` of a merged batch."""
        events = merged.events
        pair_levels = nearest_codes(events.pairs.values, self.train.levels)
        order = None
        if self.period is not None:
            times = np.full(len(events), np.nan) if events.timestamps is None else events.timestamps
            order = update_sort_keys(times, merged.is_newer, self.period)
        return Histories.from_events(events, pair_levels, order, events.n_users)

    @cached_property
    def _events_by_user(self) -> EventsByUser:
        return EventsByUser.from_events(self.train.events)

    @cached_property
    def period(self) -> Period | None:
        """The period that the training events cover, or None if they have no times."""
        if not has_times(self.train):
            return None
        return estimate_period(np.asarray(self.train.events.timestamps))
