"""The container that everything else takes."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.data.features import aligned
from recsys_dpmcpm.data.rows import Rows
from recsys_dpmcpm.data.tables.frame import FrameTable
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.reading import Read, read_matrix, read_table
from recsys_dpmcpm.data.tables.record import Record
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.limits import MAX_DENSE_CELLS


@dataclass(frozen=True, eq=False, repr=False)
class Ratings(Rows):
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
        In a log with repeats, the time of each pair's first event.
    titles : mapping from item id to title
    name : str
        Labels the data in tables and figures.
    implicit : bool
        True for a log of clicks, purchases or plays. Its values are counts, and all are likes.
    user_features, item_features : DataFrame with a row for each of `users` or `items`, or None
    """

    titles: Mapping[Any, str] = field(default_factory=dict)
    name: str = "ratings"
    implicit: bool = False
    user_features: pd.DataFrame | None = None
    item_features: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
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
        implicit: bool | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
        order: Sequence[str] = (),
    ) -> "Ratings":
        """Ratings from a table with one rating a row.

        Columns with the usual names are found in any order. `missing` names extra markers of a
        missing rating, `duplicates` ("first", "last" or "latest") settles conflicting repeats, and
        `levels` declares a scale that the data may not use in full. A table of users and items
        alone, or with counts, is a log without ratings; `implicit` says so where names do not.
        """
        options = ReadOptions(
            *(user, item, rating, timestamp, "long"),
            day_first=day_first,
            decimal=decimal,
            missing=missing,
            duplicates=duplicates,
            implicit=implicit,
            order=order,
        )
        return _declared(read_table(FrameTable(frame), options), levels, titles)

    @classmethod
    def from_matrix(
        cls,
        matrix: Any,
        *,
        missing: Any = (),
        levels: Sequence[float] | None = None,
        titles: Mapping[Any, str] | None = None,
        implicit: bool = False,
        row_ids: bool | None = None,
        leave_out: Sequence[Any] = (),
        decimal: str | None = None,
        order: Sequence[str] = (),
    ) -> "Ratings":
        """Ratings from a users x items DataFrame or array with NaN for missing.

        In a SciPy sparse matrix, the stored entries are the ratings, stored zeros included.
        """
        options = ReadOptions(
            layout="wide",
            row_ids=row_ids,
            decimal=decimal,
            missing=missing,
            leave_out=leave_out,
            implicit=implicit,
            order=order,
        )
        found = read_matrix(matrix, Record("The matrix"), options, quiet=levels is not None)
        return _declared(found, levels, titles)

    def __repr__(self) -> str:
        unit = "pairs" if self.implicit else "ratings"
        return (
            f"<Ratings {self.name!r}: {len(self):,} {unit}, {self.n_users:,} users, "
            f"{self.n_items:,} items, {len(self.levels):,} levels>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        parts = (getattr(self, part.name) for part in fields(self) if not part.kw_only)
        arguments = tuple(dict(part) if part is self.titles else part for part in parts)
        return Ratings, arguments, {"events": self.events}

    def with_features(
        self, users: pd.DataFrame | None = None, items: pd.DataFrame | None = None
    ) -> "Ratings":
        """The same ratings with facts about their users or items, in DataFrames indexed by id.

        A column holds numbers, categories, or several categories in a cell, as a list or joined by
        "|". Cells may be empty, and ids left out. An id without ratings is added to `users` or
        `items`, so that it can be predicted and recommended.
        """
        changes: dict[str, Any] = {}
        for role, frame, known in (("user", users, self.users), ("item", items, self.items)):
            if frame is not None:
                found = changes[f"{role}_features"] = aligned(frame, known, role, add_new=True)
                changes[f"{role}s"] = known if len(found) == len(known) else found.index
        if items is not None and "title" in changes["item_features"]:
            titles = changes["item_features"].pop("title").dropna()
            changes["titles"] = {i: t for i, t in titles.items() if isinstance(t, str)} | dict(
                self.titles
            )
        return replace(self, **changes)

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
        digest.update(b"implicit" * self.implicit)
        return digest.hexdigest()


def _declared(
    found: Read, levels: Sequence[float] | None, titles: Mapping[Any, str] | None
) -> Ratings:
    rows = found.rows
    if levels is not None:
        scale = np.unique(np.asarray(levels, float))
        if not np.isfinite(scale).all():
            raise InputError(f"levels must be finite numbers; got {list(levels)}.")
        if len(outside := np.setdiff1d(rows.levels, scale)):
            raise DataError(f"The rating {outside[0]:g} is not one of levels={scale.tolist()}.")
        codes = np.searchsorted(scale, rows.levels)[rows.level_codes]
        rows = replace(rows, levels=scale, level_codes=codes)
    titles = found.titles if titles is None else titles
    return Ratings(**vars(rows), titles=titles, implicit=found.implicit)


def check_ratings(ratings: Any) -> Ratings:
    if not isinstance(ratings, Ratings):
        raise InputError(
            f"Expected Ratings, got {type(ratings).__name__}. Use Ratings.from_frame, "
            "Ratings.from_matrix or read_ratings."
        )
    return ratings
