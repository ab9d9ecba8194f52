"""The container that everything else takes."""

import hashlib
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.appending import appended
from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.data.events import as_events
from recsys_dpmcpm.data.features import aligned
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.rows import Interactions
from recsys_dpmcpm.data.tables.frame import FrameTable, as_pandas
from recsys_dpmcpm.data.tables.options import Kinds, Markers, ReadOptions
from recsys_dpmcpm.data.tables.reading import Read, read_matrix, read_table
from recsys_dpmcpm.data.tables.record import Record
from recsys_dpmcpm.errors import DataError, DataWarning, InputError, NoRatingsError
from recsys_dpmcpm.limits import MAX_DENSE_CELLS


@dataclass(frozen=True, eq=False, repr=False)
class Ratings(Interactions):
    """An immutable, sparse set of ratings, with at most one for each user and item.

    Build one with `read_ratings`, `load_dataset`, `from_frame` or `from_matrix`, which check
    their input; the constructor does not. Ratings keep the order of their source. A log keeps
    every event, and its rows are the pairs, with their summed counts: see `to_frame`.

    Attributes
    ----------
    users : pandas.Index
        The caller's ids, including any that have no rating here.
    items : pandas.Index
        The same for the items.
    levels : ndarray of shape (n_levels,)
        The rating scale, ascending, including any level that is unused here.
    user_codes : ndarray of shape (n_ratings,)
        Each rating's position in `users`.
    item_codes : ndarray of shape (n_ratings,)
        Each rating's position in `items`.
    level_codes : ndarray of shape (n_ratings,)
        Each rating's position in `levels`.
    timestamps : ndarray of shape (n_ratings,), or None
        In a log with repeats, the time of each pair's first event.
    titles : mapping from item id to title
    name : str
        Labels the data in tables and figures.
    implicit : bool
        True for a log of clicks, purchases or plays. Its values are counts, and all are likes.
    user_features : DataFrame or None
        A row for each of `users`.
    item_features : DataFrame or None
        A row for each of `items`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.Ratings.from_matrix([[5, 3], [4, None]])
    <Ratings 'ratings': 3 ratings, 2 users, 2 items, 3 levels>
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
        user: str | int | None = None,
        item: str | int | None = None,
        rating: str | int | None = None,
        *,
        timestamp: str | int | None = None,
        missing: Markers = (),
        duplicates: str = "error",
        levels: Sequence[float] | None = None,
        titles: Mapping[Any, str] | None = None,
        implicit: bool | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
        order: Sequence[str] = (),
        kind: str | int | None = None,
        kinds: Kinds | None = None,
        title: str | int | None = None,
    ) -> "Ratings":
        """Make ratings from a table that has one rating in each row.

        Parameters
        ----------
        frame : DataFrame
            A polars or Arrow table works too. A table of users and items alone, or with counts, is
            a log of implicit feedback.
        user, item, rating, timestamp : column names, optional
            Columns with the usual names are found by themselves, in any order.
        levels : list of float, optional
            The rating scale, if the data may not use all of it.
        titles : mapping from item id to title, optional
        missing, duplicates, implicit, day_first, decimal, order, kind, kinds, title
            As in `read_ratings`.

        Returns
        -------
        Ratings

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"who": ["a", "a", "b"], "movie": [1, 2, 1], "stars": [5, 2, 3]})
        >>> rd.Ratings.from_frame(frame, user="who", levels=[1, 2, 3, 4, 5])
        <Ratings 'ratings': 3 ratings, 2 users, 2 items, 5 levels>
        """
        options = ReadOptions(
            user=user,
            item=item,
            rating=rating,
            timestamp=timestamp,
            layout="long",
            day_first=day_first,
            decimal=decimal,
            missing=missing,
            duplicates=duplicates,
            implicit=implicit,
            order=order,
            kind=kind,
            kinds=kinds,
            title=title,
        )
        return _declared(read_table(FrameTable(frame), options), levels, titles)

    @classmethod
    def from_matrix(
        cls,
        matrix: ArrayLike | pd.DataFrame | sparse.sparray | sparse.spmatrix,
        *,
        missing: Markers = (),
        levels: Sequence[float] | None = None,
        titles: Mapping[Any, str] | None = None,
        implicit: bool = False,
        row_ids: bool | None = None,
        leave_out: Sequence[Hashable] = (),
        decimal: str | None = None,
        order: Sequence[str] = (),
    ) -> "Ratings":
        """Make ratings from a matrix that has a row for each user and a column for each item.

        Parameters
        ----------
        matrix : DataFrame, array or SciPy sparse matrix
            NaN marks a missing rating. In a sparse matrix the stored entries are the ratings,
            stored zeros included.
        levels, titles
            As in `from_frame`.
        missing, implicit, row_ids, leave_out, decimal, order
            As in `read_ratings`.

        Returns
        -------
        Ratings

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> rd.Ratings.from_matrix([[5, 0], [4, 3]], missing=0).values
        array([5., 4., 3.])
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
        """Add side information about the users or the items.

        Parameters
        ----------
        users, items : DataFrame indexed by id, optional
            A column holds numbers, categories, or several categories in a cell, as a list or joined
            by "|". Cells may be empty, and ids may be left out. An id without ratings is added, so
            that it can be predicted and recommended (the cold start).

        Returns
        -------
        Ratings

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> import pandas as pd
        >>> genres = pd.DataFrame({"genres": ["Comedy|Drama", "Drama", "Comedy"]})
        >>> rd.Ratings.from_matrix([[5, 3], [4, 1]]).with_features(items=genres).n_items
        3
        """
        changes: dict[str, Any] = {}
        for role, frame, known in (("user", users, self.users), ("item", items, self.items)):
            if frame is not None:
                found = aligned(frame, known, role, add_new=True)
                changes[f"{role}_features"] = found
                changes[f"{role}s"] = known if len(found) == len(known) else found.index
        if items is not None and "title" in changes["item_features"]:
            titles = changes["item_features"].pop("title").dropna()
            named = {item: title for item, title in titles.items() if isinstance(title, str)}
            changes["titles"] = named | dict(self.titles)
        return replace(self, **changes)

    def append(self, newer: "Ratings | pd.DataFrame") -> "Ratings":
        """Add newer ratings or events, which may bring new users and items.

        Parameters
        ----------
        newer : Ratings or DataFrame
            A table is read as by `from_frame`. A log keeps the events of both. Of two ratings of a
            pair, the one with the later time counts, or else that of `newer`.

        Returns
        -------
        Ratings
            These are left as they are.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> import pandas as pd
        >>> newer = pd.DataFrame({"user": [0, 1], "item": [1, 0], "rating": [4, 3]})
        >>> rd.Ratings.from_matrix([[5, 3]]).append(newer).values
        array([5., 4., 3.])
        """
        added = as_newer(newer, self, "newer")
        if added is None:
            return self
        rows = appended(self, added, self.implicit)
        codes = find_codes(list(added.titles), rows.items)
        named = zip(codes, added.titles.values(), strict=True)
        titles = {rows.items[code]: title for code, title in named if code >= 0}
        return replace(
            self,
            **vars(rows),
            titles={**titles, **self.titles},
            user_features=_joined_features(self.user_features, added.user_features, rows.users),
            item_features=_joined_features(self.item_features, added.item_features, rows.items),
        )

    def to_frame(self, *, events: bool = False) -> pd.DataFrame:
        """Give the ratings as a table with one in each row.

        Parameters
        ----------
        events : bool
            Whether a log gets a row for each event, with its own count and time. Otherwise it gets
            one for each pair, with the sum of its counts and its first time.

        Returns
        -------
        DataFrame
            The columns are user, item, rating and, where it is known, timestamp.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> rd.Ratings.from_matrix([[5, 3]]).to_frame()
           user  item  rating
        0     0     0     5.0
        1     0     1     3.0
        """
        if events:
            return as_events(self).to_frame()
        frame = pd.DataFrame(
            {
                "user": self.users.take(self.user_codes),
                "item": self.items.take(self.item_codes),
                "rating": self.values,
            }
        )
        return frame if self.timestamps is None else frame.assign(timestamp=self.timestamps.copy())

    def to_matrix(self) -> pd.DataFrame:
        """Give the ratings as a dense matrix.

        Returns
        -------
        DataFrame of shape (n_users, n_items)
            NaN marks a missing rating.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> rd.load_dataset("synthetic").to_matrix().shape[0]
        900
        """
        if self.n_users * self.n_items > MAX_DENSE_CELLS:
            raise DataError(
                f"A matrix of {self.n_users:,} users x {self.n_items:,} items passes the limit of "
                f"{MAX_DENSE_CELLS:,} cells. Take a dense_subset first, or use to_frame()."
            )
        matrix = np.full((self.n_users, self.n_items), np.nan)
        matrix[self.user_codes, self.item_codes] = self.values
        return pd.DataFrame(matrix, self.users.rename("user"), self.items.rename("item"))

    def item_labels(self) -> list[str]:
        """Name each of `items`.

        Returns
        -------
        list of str
            Each item's title, or its id where it has none.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> rd.Ratings.from_matrix([[5, 3]], titles={0: "Heat"}).item_labels()
        ['Heat', '1']
        """
        return [str(self.titles.get(item, item)) for item in self.items]

    def digest(self) -> str:
        """Identify the data, so that two runs can be shown to have used the same.

        Returns
        -------
        str
            A SHA-256 of the ids, the scale, the times, and the ratings or events in their order.

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> rd.Ratings.from_matrix([[5, 3]]).digest() == rd.Ratings.from_matrix([[3, 5]]).digest()
        False
        """
        digest = hashlib.sha256(repr((self.users.tolist(), self.items.tolist())).encode())
        for part in (self.levels, self.user_codes, self.item_codes, self.level_codes):
            digest.update(part.data)
        if self.timestamps is not None:
            digest.update(self.timestamps.data)
        for part in (part for part in self.events or () if part is not None):
            digest.update(np.ascontiguousarray(part).data)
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


def _joined_features(
    older: pd.DataFrame | None, newer: pd.DataFrame | None, ids: pd.Index
) -> pd.DataFrame | None:
    """A row for each of `ids`. What both tables say of one, the newer settles."""
    tables = [
        table.set_axis(ids[find_codes(table.index, ids)]).reindex(ids.rename(table.index.name))
        for table in (older, newer)
        if table is not None
    ]
    if not tables:
        return None
    joined = tables[0] if len(tables) == 1 else tables[1].combine_first(tables[0])
    return aligned(joined, ids, str(joined.index.name), add_new=False)


def as_newer(given: Any, older: Ratings, name: str) -> Ratings | None:
    """Ratings or a table of what came after `older`, as the same kind. None if it holds nothing."""
    if not isinstance(given, Ratings):
        if not isinstance(table := as_pandas(given), pd.DataFrame):
            raise InputError(
                f"{name} must be Ratings, or a table of events; got {type(given).__name__}."
            )
        given = _read_newer(table, older.implicit) if len(table) else None
    if given is None or not len(given):
        return None
    if given.implicit != older.implicit:
        kinds = {True: "a log of events", False: "ratings"}
        raise DataError(
            f"{name} holds {kinds[given.implicit]}, but {older.name} holds "
            f"{kinds[older.implicit]}. Read it with implicit={older.implicit}."
        )
    return given


def _read_newer(table: pd.DataFrame, is_log: bool) -> Ratings | None:
    is_dated = any(role_of(name) == "timestamp" for name in table.columns)
    duplicates = "error" if is_log else "latest" if is_dated else "last"
    with warnings.catch_warnings():  # repeats are what such a table is for
        warnings.filterwarnings("ignore", ".* repeated event", DataWarning)
        try:
            return Ratings.from_frame(table, implicit=is_log, duplicates=duplicates)
        except NoRatingsError:
            warn(f"None of the {len(table):,} newer row(s) has a rating, or a count above 0.")
            return None


def check_ratings(ratings: object) -> Ratings:
    if not isinstance(ratings, Ratings):
        raise InputError(
            f"Expected Ratings, got {type(ratings).__name__}. Use Ratings.from_frame, "
            "Ratings.from_matrix or read_ratings."
        )
    return ratings
