"""A long table of users, items and values as integer codes, and functions on its pairs."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, batch_slices
from recsys_dpmcpm.data.ids import find_codes


@dataclass(frozen=True, eq=False, repr=False)
class Interactions:
    """The columns that `Ratings` and its table of events share. The arrays are read-only."""

    users: pd.Index
    items: pd.Index
    levels: Array
    user_codes: Array
    item_codes: Array
    level_codes: Array
    timestamps: Array | None = None

    def __post_init__(self) -> None:
        for name, dtype in (
            ("levels", np.float64),
            ("user_codes", np.int32),
            ("item_codes", np.int32),
            ("level_codes", np.int32),
            ("timestamps", None),
        ):
            if getattr(self, name) is None:
                continue
            column = np.ascontiguousarray(getattr(self, name), dtype)
            if column.flags.writeable:
                column = column.view()  # the caller's own array stays writeable
                column.flags.writeable = False
            object.__setattr__(self, name, column)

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
        """Select rows by a mask or by positions, and keep every id and level."""
        return replace(
            self,
            user_codes=self.user_codes[rows],
            item_codes=self.item_codes[rows],
            level_codes=self.level_codes[rows],
            timestamps=None if self.timestamps is None else self.timestamps[rows],
        )


def get_columns(table: Interactions) -> dict[str, Any]:
    """Return the ids, the levels and the columns by name, as the constructors take them."""
    return {field.name: getattr(table, field.name) for field in fields(Interactions)}


def pair_keys(ratings: Interactions) -> Array:
    """Encode each row's user and item as one integer, which sorts by user and then by item."""
    keys = ratings.user_codes.astype(np.int64)
    keys *= ratings.n_items
    keys += ratings.item_codes
    return keys


def is_sorted_by_user(ratings: Interactions) -> bool:
    """Whether the rows are sorted by user and then by item, with no pair repeated."""
    users, items = ratings.user_codes, ratings.item_codes
    for batch in batch_slices(len(ratings) - 1):
        user, next_user = users[:-1][batch], users[1:][batch]
        advances = (next_user == user) & (items[1:][batch] > items[:-1][batch])
        if not (advances | (next_user > user)).all():
            return False
    return True


def has_repeated_pairs(table: Interactions) -> bool:
    if is_sorted_by_user(table):  # as MovieLens files are
        return False
    keys = pair_keys(table)
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())


def sort_by_user(ratings: Interactions) -> Interactions:
    return ratings if is_sorted_by_user(ratings) else ratings.take(np.argsort(pair_keys(ratings)))


def isin_pairs(ratings: Interactions, other: Interactions) -> Array:
    """Whether each rating's pair of a user and an item is also one of `other`'s."""
    users = find_codes(ratings.users, other.users)[ratings.user_codes].astype(np.int64)
    items = find_codes(ratings.items, other.items)[ratings.item_codes]
    is_known = (users >= 0) & (items >= 0)
    return np.asarray(is_known & np.isin(users * other.n_items + items, pair_keys(other)))
