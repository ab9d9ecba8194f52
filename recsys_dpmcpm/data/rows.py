"""Ratings as bare codes: what the readers assemble, and what `Ratings` adds its interface to."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, slices
from recsys_dpmcpm.data.ids import find_codes


class Events(NamedTuple):
    """A log's events, of which a pair may have several. Each array is (n_events,)."""

    rows: Array  # the place of the event's pair among the log's rows
    counts: Array
    times: Any  # an array, or None for a log without times

    def of_rows(self, rows: Array, n_rows: int) -> "Events":
        """The events of the rows that a mask or positions pick, renumbered to match."""
        chosen = np.arange(n_rows)[rows]
        places = np.full(n_rows, -1, np.int32)
        places[chosen] = np.arange(len(chosen))
        kept = places[self.rows] >= 0
        times = None if self.times is None else self.times[kept]
        return Events(places[self.rows[kept]], self.counts[kept], times)


@dataclass(frozen=True, eq=False, repr=False)
class Interactions:
    users: pd.Index
    items: pd.Index
    levels: Array
    user_codes: Array
    item_codes: Array
    level_codes: Array
    timestamps: Array | None = None
    # The rows are a view of these. None where each row is one event: see `events_of`.
    events: Events | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name, dtype in (
            ("levels", np.float64),
            ("user_codes", np.int32),
            ("item_codes", np.int32),
            ("level_codes", np.int32),
            ("timestamps", None),
        ):
            if getattr(self, name) is not None:
                frozen = np.ascontiguousarray(getattr(self, name), dtype).view()
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)

    @property
    def n_users(self) -> int:
        """The number of users, including any without ratings."""
        return len(self.users)

    @property
    def n_items(self) -> int:
        """The number of items, including any without ratings."""
        return len(self.items)

    @property
    def values(self) -> Array:
        """The ratings themselves. (n_ratings,)"""
        return np.asarray(self.levels[self.level_codes])

    def __len__(self) -> int:
        return len(self.level_codes)

    def take(self, rows: Array) -> Self:
        """Pick some of the ratings.

        Parameters
        ----------
        rows : array of bool, or of positions

        Returns
        -------
        Ratings
            They keep every id and level, so they serve as one part of a split.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 3], [4, 1]])
        >>> ratings.take(ratings.values >= 4).values
        array([5., 4.])
        """
        return replace(
            self,
            user_codes=self.user_codes[rows],
            item_codes=self.item_codes[rows],
            level_codes=self.level_codes[rows],
            timestamps=None if self.timestamps is None else self.timestamps[rows],
            events=None if self.events is None else self.events.of_rows(rows, len(self)),
        )


def pair_keys(ratings: Interactions) -> Array:
    """One number a rating that sorts by user, then item."""
    keys = ratings.user_codes.astype(np.int64)
    keys *= ratings.n_items
    keys += ratings.item_codes
    return keys


def is_sorted_by_user(ratings: Interactions) -> bool:
    """By user and then by item, with no pair twice."""
    users, items = ratings.user_codes, ratings.item_codes
    for span in slices(len(ratings) - 1):
        user, next_user = users[:-1][span], users[1:][span]
        advances = (next_user == user) & (items[1:][span] > items[:-1][span])
        if not (advances | (next_user > user)).all():
            return False
    return True


def sorted_by_user(ratings: Interactions) -> Interactions:
    return ratings if is_sorted_by_user(ratings) else ratings.take(np.argsort(pair_keys(ratings)))


def is_in(ratings: Interactions, other: Interactions) -> Array:
    """Whether each rating's pair of a user and an item is also one of `other`'s."""
    users = find_codes(ratings.users, other.users)[ratings.user_codes].astype(np.int64)
    items = find_codes(ratings.items, other.items)[ratings.item_codes]
    is_known = (users >= 0) & (items >= 0)
    return np.asarray(is_known & np.isin(users * other.n_items + items, pair_keys(other)))
