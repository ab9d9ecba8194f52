"""The container that everything else takes."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, slices
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.limits import MAX_DENSE_CELLS


@dataclass(frozen=True, eq=False, repr=False)
class Ratings:
    """An immutable, sparse set of ratings, with at most one for each user and item.

    Build one with `read_ratings`, `load_dataset`, `from_frame` or `from_matrix`, which check
    their input; the constructor does not. Ratings keep the order of their source.

    Attributes
    ----------
    users, items : pandas.Index
        The caller's ids, including any that have no rating here.
    levels : ndarray of shape (n_levels,)
        The rating scale, ascending, including any level that is unused here.
    user_codes, item_codes, level_codes : ndarray of shape (n_ratings,)
        Each rating's position in `users`, `items` and `levels`.
    timestamps : ndarray of shape (n_ratings,), or None
    titles : mapping from item id to title
    name : str
        Labels the data in tables and figures.
    """

    users: pd.Index
    items: pd.Index
    levels: Array
    user_codes: Array
    item_codes: Array
    level_codes: Array
    timestamps: Array | None = None
    titles: Mapping[Any, str] = field(default_factory=dict)
    name: str = "ratings"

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
        object.__setattr__(self, "titles", MappingProxyType(dict(self.titles)))

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        user: Any = None,
        item: Any = None,
        rating: Any = None,
        *,
        timestamp: Any = None,
        missing: Any = (),
        duplicates: str = "error",
        levels: Sequence[float] | None = None,
        titles: Mapping[Any, str] | None = None,
    ) -> "Ratings":
        """Ratings from a table with one rating a row.

        Columns with the usual names are found in any order. `missing` names extra markers of a
        missing rating, `duplicates` ("first", "last" or "latest") settles conflicting repeats, and
        `levels` declares a scale that the data may not use in full.
        """
        from recsys_dpmcpm.data.frames import ratings_from_frame

        chosen = {"user": user, "item": item, "rating": rating, "timestamp": timestamp}
        return ratings_from_frame(frame, chosen, missing, duplicates)._declare(levels, titles)

    @classmethod
    def from_matrix(
        cls,
        matrix: Any,
        *,
        missing: Any = (),
        levels: Sequence[float] | None = None,
        titles: Mapping[Any, str] | None = None,
    ) -> "Ratings":
        """Ratings from a users x items DataFrame or array with NaN for missing.

        In a SciPy sparse matrix, the stored entries are the ratings, stored zeros included.
        """
        from recsys_dpmcpm.data.frames import ratings_from_matrix

        return ratings_from_matrix(matrix, missing)._declare(levels, titles)

    def _declare(
        self, levels: Sequence[float] | None, titles: Mapping[Any, str] | None
    ) -> "Ratings":
        result = self if titles is None else replace(self, titles=titles)
        if levels is None:
            return result
        scale = np.unique(np.asarray(levels, float))
        if not np.isfinite(scale).all():
            raise InputError(f"levels must be finite numbers; got {list(levels)}.")
        outside = np.setdiff1d(self.levels, scale)
        if len(outside):
            raise DataError(f"The rating {outside[0]:g} is not one of levels={scale.tolist()}.")
        codes = np.searchsorted(scale, self.levels)[self.level_codes]
        return replace(result, levels=scale, level_codes=codes)

    @property
    def n_users(self) -> int:
        return len(self.users)

    @property
    def n_items(self) -> int:
        return len(self.items)

    @property
    def values(self) -> Array:
        """The ratings themselves. (n_ratings,)"""
        return np.asarray(self.levels[self.level_codes])

    def __len__(self) -> int:
        return len(self.level_codes)

    def __repr__(self) -> str:
        return (
            f"<Ratings {self.name!r}: {len(self):,} ratings, {self.n_users:,} users, "
            f"{self.n_items:,} items, {len(self.levels):,} levels>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        parts = (getattr(self, part.name) for part in fields(self))
        return Ratings, tuple(dict(part) if part is self.titles else part for part in parts)

    def take(self, rows: Array) -> "Ratings":
        """The ratings picked by a boolean mask or by positions. Every id and level is kept."""
        return replace(
            self,
            user_codes=self.user_codes[rows],
            item_codes=self.item_codes[rows],
            level_codes=self.level_codes[rows],
            timestamps=None if self.timestamps is None else self.timestamps[rows],
        )

    def to_frame(self) -> pd.DataFrame:
        """Columns user, item, rating and, where known, timestamp."""
        frame = pd.DataFrame(
            {
                "user": self.users.take(self.user_codes),
                "item": self.items.take(self.item_codes),
                "rating": self.values,
            }
        )
        return frame if self.timestamps is None else frame.assign(timestamp=self.timestamps.copy())

    def to_matrix(self) -> pd.DataFrame:
        """A users x items DataFrame with NaN for missing."""
        if self.n_users * self.n_items > MAX_DENSE_CELLS:
            raise DataError(
                f"A matrix of {self.n_users:,} users x {self.n_items:,} items passes the limit of "
                f"{MAX_DENSE_CELLS:,} cells. Take a dense_subset first, or use to_frame()."
            )
        matrix = np.full((self.n_users, self.n_items), np.nan)
        matrix[self.user_codes, self.item_codes] = self.values
        return pd.DataFrame(matrix, self.users.rename("user"), self.items.rename("item"))

    def item_labels(self) -> list[str]:
        """Each item's title, or its id where it has none."""
        return [str(self.titles.get(item, item)) for item in self.items]

    def digest(self) -> str:
        """A SHA-256 of the ids, scale, ratings and their order."""
        digest = hashlib.sha256(repr((self.users.tolist(), self.items.tolist())).encode())
        for part in (self.levels, self.user_codes, self.item_codes, self.level_codes):
            digest.update(part.data)
        if self.timestamps is not None:
            digest.update(self.timestamps.data)
        return digest.hexdigest()


def pair_keys(ratings: Ratings) -> Array:
    """One number a rating that sorts by user, then item."""
    keys = ratings.user_codes.astype(np.int64)
    keys *= ratings.n_items
    keys += ratings.item_codes
    return keys


def is_sorted_by_user(ratings: Ratings) -> bool:
    """By user and then by item, with no pair twice."""
    users, items = ratings.user_codes, ratings.item_codes
    for span in slices(len(ratings) - 1):
        user, next_user = users[:-1][span], users[1:][span]
        advances = (next_user == user) & (items[1:][span] > items[:-1][span])
        if not (advances | (next_user > user)).all():
            return False
    return True


def sorted_by_user(ratings: Ratings) -> Ratings:
    return ratings if is_sorted_by_user(ratings) else ratings.take(np.argsort(pair_keys(ratings)))


def check_ratings(ratings: Any) -> Ratings:
    if not isinstance(ratings, Ratings):
        raise InputError(
            f"Expected Ratings, got {type(ratings).__name__}. Use Ratings.from_frame, "
            "Ratings.from_matrix or read_ratings."
        )
    return ratings
