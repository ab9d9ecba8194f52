"""What each user has rated or chosen: as a sparse row of levels, and as events in their order."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array, gather_groups, group_starts
from recsys_dpmcpm.data.events import Events
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.timestamps import period_of
from recsys_dpmcpm.recommending.trends import has_times


def rating_matrix(train: Ratings) -> sparse.csr_array:
    """Each user's level codes plus 1, by item, and a last, empty row for an unknown user."""
    cells = (train.level_codes.astype(np.float32) + 1, (train.user_codes, train.item_codes))
    return sparse.csr_array(cells, (train.n_users + 1, train.n_items))


def row_indices(starts: Array) -> Array:
    """The row of each entry of a ragged table whose rows begin at `starts`."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


class Histories(NamedTuple):
    """Each user's events, oldest first. All arrays but `starts` are (n_events,).

    A user's events at one time are a visit, or basket. It holds each item once, in the order of
    the items' codes, so the order of a file's rows leaves no trace.
    """

    indptr: Array  # (n_users + 1,)
    items: Array
    level_codes: Array  # the level code of the event's pair
    n_items: int
    counts: Array = np.empty(0)  # the event's own count or rating
    times: Array | None = None  # -inf where it is missing or stray; None for data without times

    @classmethod
    def from_ratings(cls, ratings: Ratings) -> "Histories":
        """Sort the events of all users, and add an empty last history for an unknown user."""
        times = None
        if has_times(ratings):
            times = np.asarray(ratings.events.timestamps)
            times = period_of(times).sort_keys(times)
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
        levels: Array,
        counts: Array,
        times: Array | None,
    ) -> "Histories":
        """From events in any order. Without times they keep it."""
        if times is None:
            order = np.argsort(user_rows, kind="stable")
            starts = group_starts(user_rows, n_users)
            return cls(starts, items[order], levels[order], n_items, counts[order])
        moments, distinct = pd.factorize(times, sort=True)
        visits = user_rows.astype(np.int64) * len(distinct) + moments
        if n_users * len(distinct) * n_items < 2**63:  # one key sorts several times as quickly
            order = np.argsort(visits * n_items + items)
        else:
            order = np.lexsort((items, visits))
        is_new = np.ones(len(order), bool)
        is_new[1:] = (np.diff(visits[order]) != 0) | (np.diff(items[order]) != 0)
        totals = np.bincount(is_new.cumsum() - 1, counts[order])
        order = order[is_new]
        starts = group_starts(user_rows[order], n_users)
        return cls(starts, items[order], levels[order], n_items, totals, times[order])

    @property
    def n_users(self) -> int:
        return len(self.indptr) - 1

    @property
    def lengths(self) -> Array:
        return np.diff(self.indptr)

    @property
    def user_rows(self) -> Array:
        return row_indices(self.indptr)

    @property
    def pair_keys(self) -> Array:
        return self.user_rows * self.n_items + self.items

    @property
    def basket_ids(self) -> Array:
        """The number of each event's visit, counted over all users. Undated events are one each."""
        if self.times is None:
            return np.arange(len(self.items))
        is_first = np.ones(len(self.items) + 1, bool)
        is_first[1:-1] = self.times[1:] != self.times[:-1]
        is_first[self.indptr] = True
        return is_first[:-1].cumsum() - 1

    @property
    def basket_ages(self) -> Array:
        """0 in each user's latest visit, 1 in the one before, and so on."""
        visits = self.basket_ids
        return np.asarray(visits[np.repeat(self.indptr[1:] - 1, self.lengths)] - visits)

    def select(self, users: Array) -> "Histories":
        """The user -1 is the last."""
        return self._take_events(*gather_groups(self.indptr, users % self.n_users))

    def filter(self, is_kept: Array) -> "Histories":
        """Only some of the events, and all the users."""
        return self._take_events(np.append(0, is_kept.cumsum())[self.indptr], is_kept)

    def _take_events(self, starts: Array, events: Array) -> "Histories":
        times = None if self.times is None else self.times[events]
        parts = self.items[events], self.level_codes[events], self.n_items, self.counts[events]
        return Histories(starts, *parts, times)
