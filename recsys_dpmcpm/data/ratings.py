"""`Ratings`, the container of ratings or events that the rest of the package takes."""

import hashlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from recsys_dpmcpm import compat
from recsys_dpmcpm.arrays import Array, count_codes
from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.data.events import Events
from recsys_dpmcpm.data.features import align_features
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.interactions import Interactions, get_columns
from recsys_dpmcpm.data.merging import append_events
from recsys_dpmcpm.data.tables.decisions import DecisionLog
from recsys_dpmcpm.data.tables.frame import FrameTable, as_pandas
from recsys_dpmcpm.data.tables.options import Kinds, Markers, ReadOptions, UpdateOptions
from recsys_dpmcpm.data.tables.reading import ReadResult, read_matrix, read_table
from recsys_dpmcpm.errors import DataError, InputError, NoRatingsError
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
    # The stored table. The inherited columns are its pairs, and share its arrays if none repeats.
    events: Events = field(default=None, kw_only=True)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "titles", MappingProxyType(dict(self.titles)))
        events = self.events
        # `dataclasses.replace` passes the old events on. They hold unless it changed a column.
        if events is not None and events.implicit == self.implicit and events.aggregates_to(self):
            object.__setattr__(self, "events", events.with_ids(self.users, self.items))
            return
        kinds = events.kinds if events is not None and self.implicit else None
        events = Events(**get_columns(self), implicit=self.implicit, kinds=kinds)
        vars(self).update(get_columns(events.pairs), events=events)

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
        return _from_read_result(read_table(FrameTable(frame), options), levels, titles)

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
        result = read_matrix(matrix, DecisionLog("The matrix"), options, quiet=levels is not None)
        return _from_read_result(result, levels, titles)

    def __repr__(self) -> str:
        unit = "pairs" if self.implicit else "ratings"
        return (
            f"<Ratings {self.name!r}: {len(self):,} {unit}, {self.n_users:,} users, "
            f"{self.n_items:,} items, {len(self.levels):,} levels>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(from_events, **_get_metadata(self)), (self.events, self.levels)

    def __setstate__(self, state: dict[str, Any]) -> None:
        compat.data.migrate_pickled_ratings(self, state)

    def take(self, rows: Array) -> "Ratings":
        """Pick some of the ratings, or some of a log's pairs with all their events.

        Parameters
        ----------
        rows : array of bool, or of positions
            In a log, a position that is given twice adds that pair's events twice. Of ratings it
            gives two rows, as in a bootstrap sample, which can be scored but not saved in a model.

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
        return with_events(self, self.events.take_pairs(rows), self.levels)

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
                features = align_features(frame, known, role, add_new=True)
                changes[f"{role}_features"] = features
                changes[f"{role}s"] = known if len(features) == len(known) else features.index
        if items is not None and "title" in changes["item_features"]:
            titles = changes["item_features"].pop("title").dropna()
            new_titles = {item: title for item, title in titles.items() if isinstance(title, str)}
            changes["titles"] = new_titles | dict(self.titles)
        return replace(self, **changes)

    def append(self, newer: "Ratings | pd.DataFrame") -> "Ratings":
        """Add newer ratings or events, which may bring new users and items.

        Parameters
        ----------
        newer : Ratings or DataFrame
            A table is read as by `from_frame`, with the `kinds` that these were read with. A log
            keeps the events of both. Of two ratings of a pair, the one with the later time counts,
            or else that of `newer`.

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
        update = as_update(newer, self, "newer")
        if update is None:
            return self
        events = append_events(self.events, update.events)
        users, items = events.users, events.items
        codes = find_codes(list(update.titles), items)
        coded_titles = zip(codes, update.titles.values(), strict=True)
        new_titles = {items[code]: title for code, title in coded_titles if code >= 0}
        return from_events(
            events,
            titles={**new_titles, **self.titles},
            name=self.name,
            user_features=_merge_features(self.user_features, update.user_features, users),
            item_features=_merge_features(self.item_features, update.item_features, items),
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
        table = self.events if events else self
        frame = pd.DataFrame(
            {
                "user": self.users.take(table.user_codes),
                "item": self.items.take(table.item_codes),
                "rating": table.values,
            }
        )
        if table.timestamps is None:
            return frame
        return frame.assign(timestamp=table.timestamps.copy())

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
        for array in (self.levels, self.user_codes, self.item_codes, self.level_codes):
            digest.update(array.data)
        if self.timestamps is not None:
            digest.update(self.timestamps.data)
        if self.events.has_repeats:
            for column in (self.events.pair_codes, self.events.values, self.events.timestamps):
                digest.update(b"" if column is None else column.data)
        digest.update(b"implicit" * self.implicit)
        return digest.hexdigest()


def from_events(events: Events, levels: Array | None = None, **metadata: Any) -> Ratings:
    """Build `Ratings` from their events. `metadata` holds the titles, name and features.

    `levels` is a scale for the pairs. It is extended by any of their values that it lacks.
    """
    pairs = events.pairs
    columns = get_columns(pairs)
    if levels is not None and not np.array_equal(levels, pairs.levels):
        is_used = count_codes(pairs.level_codes, len(pairs.levels)) > 0
        levels = np.union1d(levels, pairs.levels[is_used])
        level_codes = np.searchsorted(levels, pairs.levels)[pairs.level_codes]
        columns |= {"levels": levels, "level_codes": level_codes}
    return Ratings(**columns, implicit=events.implicit, events=events, **metadata)


def with_events(
    ratings: Ratings, events: Events, levels: Array | None = None, **metadata: Any
) -> Ratings:
    """Replace the events of `ratings`, and any `metadata`. `levels` is as in `from_events`."""
    return from_events(events, levels, **_get_metadata(ratings) | metadata)


def _get_metadata(ratings: Ratings) -> dict[str, Any]:
    return {
        "titles": dict(ratings.titles),
        "name": ratings.name,
        "user_features": ratings.user_features,
        "item_features": ratings.item_features,
    }


def _from_read_result(
    result: ReadResult, levels: Sequence[float] | None, titles: Mapping[Any, str] | None
) -> Ratings:
    """Build `Ratings` from what was read, with the scale and titles that the caller declared."""
    scale = None
    if levels is not None:
        scale = np.unique(np.asarray(levels, float))
        if not np.isfinite(scale).all():
            raise InputError(f"levels must be finite numbers; got {list(levels)}.")
        if len(outside := np.setdiff1d(result.events.pairs.levels, scale)):
            raise DataError(f"The rating {outside[0]:g} is not one of levels={scale.tolist()}.")
    return from_events(result.events, scale, titles=result.titles if titles is None else titles)


def _merge_features(
    older: pd.DataFrame | None, newer: pd.DataFrame | None, ids: pd.Index
) -> pd.DataFrame | None:
    """Return a row of features for each of `ids`. Where both have a value, the newer wins."""
    tables = [
        table.set_axis(ids[find_codes(table.index, ids)]).reindex(ids.rename(table.index.name))
        for table in (older, newer)
        if table is not None
    ]
    if not tables:
        return None
    merged = tables[0] if len(tables) == 1 else tables[1].combine_first(tables[0])
    return align_features(merged, ids, str(merged.index.name), add_new=False)


def as_update(data: Any, older: Ratings, name: str) -> Ratings | None:
    """Convert Ratings or a table of newer rows for `older`. Returns None if it holds nothing.

    `name` is the argument's, for messages.
    """
    if not isinstance(data, Ratings):
        frame = as_pandas(data)
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"{name} must be Ratings, or a table of events; got {type(data).__name__}."
            )
        return _read_frame_update(frame, older) if len(frame) else None
    if not len(data):
        return None
    if data.implicit != older.implicit:
        contents = {True: "a log of events", False: "ratings"}
        raise DataError(
            f"{name} holds {contents[data.implicit]}, but {older.name} holds "
            f"{contents[older.implicit]}. Read it with implicit={older.implicit}."
        )
    kinds, new_kinds = older.events.kinds, data.events.kinds
    if kinds is not None and (new_kinds is None or new_kinds.weights != kinds.weights):
        warn(
            f"{older.name} was read with kinds={kinds.weights}, but {name} was not. Its counts are "
            "used as they are."
        )
    return data


def _read_frame_update(frame: pd.DataFrame, older: Ratings) -> Ratings | None:
    """Read a table of newer rows in the way that `older` was read. Warn if none is usable."""
    options = UpdateOptions.for_events(older.events, {"layout": "long"})
    try:
        events, titles = read_table(FrameTable(frame), options)
    except NoRatingsError:
        requirement = "a rating, or a count above 0"
        if older.events.kinds is not None:
            requirement = (
                f"a count above 0 and one of the kinds {format_values(older.events.kinds.weights)}"
            )
        warn(f"None of the {len(frame):,} newer row(s) has {requirement}.")
        return None
    return from_events(events, titles=titles)


def check_ratings(ratings: object) -> Ratings:
    if not isinstance(ratings, Ratings):
        raise InputError(
            f"Expected Ratings, got {type(ratings).__name__}. Use Ratings.from_frame, "
            "Ratings.from_matrix or read_ratings."
        )
    return ratings
