"""The users' interactions in two forms: a sparse matrix of levels, and sequences of events."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array, gather_groups, group_starts
from recsys_dpmcpm.data.events import Events
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.timestamps import estimate_period
from recsys_dpmcpm.recommending.trends import has_times


def rating_matrix(train: Ratings) -> sparse.csr_array:
    """Build the users x items matrix of level codes plus 1, in which 0 means no rating.

    It has an extra, empty last row, which the code -1 of an unknown user selects.
    """
    entries = (train.level_codes.astype(np.float32) + 1, (train.user_codes, train.item_codes))
    return sparse.csr_array(entries, (train.n_users + 1, train.n_items))


def row_indices(indptr: Array) -> Array:
    """Expand a CSR `indptr` to the row of each entry."""
    return np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))


class Histories(NamedTuple):
    """Each user's events, oldest first, in CSR layout. All arrays but `indptr` are (n_events,).

    A user's events at one time are a basket, which the manual also calls a visit. It holds each
    item once, in the order of the item codes, so the order of a file's rows has no effect.
    """

    indptr: Array  # (n_users + 1,)
    items: Array
    level_codes: Array  # the level code of the event's pair
    n_items: int
    counts: Array = np.empty(0)  # the count or rating of the event itself
    times: Array | None = None  # -inf if missing or an outlier; None for data without times

    @classmethod
    def from_ratings(cls, ratings: Ratings) -> "Histories":
        """Sort the events of all users, and add an empty last history for an unknown user."""
        times = None
        if has_times(ratings):
            times = np.asarray(ratings.events.timestamps)
            times = estimate_period(times).sort_keys(times)
        return cls.from_events(ratings.events, ratings.level_codes, times, ratings.n_users + 1)

    @classmethod
    def from_events(
        cls, events: Events, pair_levels: Array, times: Array | None, n_users: int
    ) -> "Histories":
        """Sort `events` by user and by `times`. Without times, each pair is one event.

        `pair_levels` holds the level code of each of `events.pairs`.
        """
        table = events.pairs if times is None else events
        levels = pair_levels if times is None else pair_levels[events.pair_codes]
        return cls.from_arrays(
            table.user_codes, n_users, table.n_items, table.item_codes, levels, table.values, times
        )

    @classmethod
    def from_arrays(
        cls,
        user_rows: Array,
        n_users: int,
        n_items: int,
        items: Array,
        level_codes: Array,
        counts: Array,
        times: Array | None,
    ) -> "Histories":
        """Build histories from events in any order. Without times, each user's events keep theirs.

        With times, the counts of an item that repeats within a basket are summed.
        """
        if times is None:
            order = np.argsort(user_rows, kind="stable")
            indptr = group_starts(user_rows, n_users)
            return cls(indptr, items[order], level_codes[order], n_items, counts[order])
        time_codes, unique_times = pd.factorize(times, sort=True)
        basket_keys = user_rows.astype(np.int64) * len(unique_times) + time_codes
        if n_users * len(unique_times) * n_items < 2**63:  # one key sorts several times as quickly
            order = np.argsort(basket_keys * n_items + items)
        else:
            order = np.lexsort((items, basket_keys))
        is_first = np.ones(len(order), bool)
        is_first[1:] = (np.diff(basket_keys[order]) != 0) | (np.diff(items[order]) != 0)
        totals = np.bincount(is_first.cumsum() - 1, counts[order])
        order = order[is_first]
        indptr = group_starts(user_rows[order], n_users)
        return cls(indptr, items[order], level_codes[order], n_items, totals, times[order])

    @property
    def n_users(self) -> int:
        return len(self.indptr) - 1

    @property
    def lengths(self) -> Array:
        """Each user's number of events. (n_users,)"""
        return np.diff(self.indptr)

    @property
    def user_rows(self) -> Array:
        """Each event's user, as a row from 0 to `n_users` - 1."""
        return row_indices(self.indptr)

    @property
    def pair_keys(self) -> Array:
        """Each event's flat index into a users x items matrix."""
        return self.user_rows * self.n_items + self.items

    @property
    def basket_ids(self) -> Array:
        """Each event's basket, numbered across all users. Without times, each event is a basket."""
        if self.times is None:
            return np.arange(len(self.items))
        is_first = np.ones(len(self.items) + 1, bool)
        is_first[1:-1] = self.times[1:] != self.times[:-1]
        is_first[self.indptr] = True
        return is_first[:-1].cumsum() - 1

    @property
    def basket_ages(self) -> Array:
        """Each event's age in baskets: 0 in its user's latest basket, 1 in the one before."""
        basket_ids = self.basket_ids
        return np.asarray(basket_ids[np.repeat(self.indptr[1:] - 1, self.lengths)] - basket_ids)

    def select(self, users: Array) -> "Histories":
        """Select the histories of `users`, in that order. Code -1 selects the last row."""
        return self._take_events(*gather_groups(self.indptr, users % self.n_users))

    def filter(self, mask: Array) -> "Histories":
        """Keep the events where `mask` is true. Every user keeps their row."""
        return self._take_events(np.append(0, mask.cumsum())[self.indptr], mask)

    def _take_events(self, indptr: Array, index: Array) -> "Histories":
        times = None if self.times is None else self.times[index]
        return Histories(
            indptr,
            self.items[index],
            self.level_codes[index],
            self.n_items,
            self.counts[index],
            times,
        )
