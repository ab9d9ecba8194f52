"""Parsing the `among` and `exclude` filters, whose items are given by id or by title."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.data.columns import infer_role, is_title_column
from recsys_dpmcpm.data.ids import as_index, find_codes, id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.titles import ItemFinder, UnknownItemError
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, is_file
from recsys_dpmcpm.io.reading.named_items import read_items

_FILE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx")
_FILE_OR_TABLE = (os.PathLike, pd.DataFrame)


def find_items(
    names: Any, train: Ratings, context: str, as_titles: bool = False
) -> tuple[Array, Array]:
    """Resolve ids or titles to items. Returns positions in `names`, and an item code for each.

    A title may match several items. Unknown names give a warning, in which `context` says where
    they came from.
    """
    ids = as_index(names)
    if as_titles:
        return ItemFinder(train).find_all(list(map(id_text, ids.dropna())), context, as_titles=True)
    codes = find_codes(ids, train.items)
    known_positions, unmatched = np.flatnonzero(codes >= 0), np.flatnonzero(codes < 0)
    if not len(unmatched):
        return known_positions, codes
    finder = ItemFinder(train)
    positions, title_codes = finder.find_all(ids[unmatched].tolist(), context)
    # If some names matched as titles, warn of any id that is also another item's title.
    for position in known_positions if len(title_codes) else ():
        text = ids[position]
        if isinstance(text, str) and set(finder.find_matches(text, as_title=True)) - {
            codes[position]
        }:
            warn(f"{text!r}{context} was taken for an id, though it is a title too.")
    return np.append(known_positions, unmatched[positions]), np.append(
        codes[known_positions], title_codes
    )


def resolve_rated_items(names: list[Any], train: Ratings) -> Array:
    """Return the code of each item that a new user rated, by id or title.

    An unknown or ambiguous item gets -1 and a warning.
    """
    ids = as_index(names)
    codes = find_codes(ids, train.items)
    ambiguous = []
    unmatched = np.flatnonzero(codes < 0)
    if len(unmatched):
        finder = ItemFinder(train)
        for position in unmatched:
            if not isinstance(ids[position], str):
                continue
            try:
                codes[position] = finder(ids[position])
            except UnknownItemError:
                continue
            except BadValueError as error:
                ambiguous.append(position)
                warn(f"{ids[position]!r} was left out, as it {error}.")
    unknown = ids[np.setdiff1d(np.flatnonzero(codes < 0), ambiguous).astype(int)]
    if len(unknown):
        warn(f"{len(unknown)} unknown item(s) left out: {format_values(unknown)}.")
    if len(set(codes[codes >= 0])) < (codes >= 0).sum():
        raise InputError(f"An item is rated twice among {format_values(names)}.")
    return codes


def is_file_argument(value: Any, train: Ratings) -> bool:
    """Whether `value` is meant as a path. A misspelt file is then an error, not an unknown item."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    may_be_file = value.lower().endswith(_FILE_SUFFIXES) or is_file(value)
    return may_be_file and find_codes([value], train.items)[0] < 0


class Filters(NamedTuple):
    """The parsed `among` and `exclude` of a request."""

    candidates: Array | None  # (n_items,) a mask of the items that may be listed; None allows all
    users: pd.Index | None = None  # the user id of each excluded user-item pair
    items: Array | None = None  # the item code of each such pair

    def exclusion_matrix(self, users: pd.Index, train: Ratings) -> sparse.csr_array | None:
        """Return a matrix with a row for each of `users`, which marks their excluded items."""
        if self.users is None or self.items is None:
            return None
        inverse, unique_users = pd.factorize(users)
        rows = find_codes(self.users, unique_users)
        unknown = self.users[(rows < 0) & (find_codes(self.users, train.users) < 0)].unique()
        if len(unknown):
            warn(f"exclude names {len(unknown):,} unknown user(s): {format_values(unknown, 3)}.")
        is_requested = rows >= 0
        entries = np.ones(is_requested.sum(), bool), (rows[is_requested], self.items[is_requested])
        return sparse.csr_array(entries, (len(unique_users), train.n_items))[inverse]


class _ItemSelection(NamedTuple):
    items: Array  # codes
    users: pd.Index | None = None  # the user of each item, or None if they apply to all users


def parse_filters(among: Any, exclude: Any, train: Ratings) -> Filters:
    """Convert `among` and `exclude` to a mask of candidate items and excluded user-item pairs."""
    candidates = None
    if among is not None:
        candidates = np.zeros(train.n_items, bool)
        for selection in _parse_selections(among, train, "among"):
            if selection.users is not None:
                raise InputError(
                    "among takes one list for everyone. Only exclude takes each user's own."
                )
            candidates[selection.items] = True
    exclusions = [] if exclude is None else _parse_selections(exclude, train, "exclude")
    per_user = []
    for selection in exclusions:
        if selection.users is not None:
            per_user.append(selection)
            continue
        if candidates is None:
            candidates = np.ones(train.n_items, bool)
        candidates[selection.items] = False
    if not per_user:
        return Filters(candidates)
    users = np.concatenate([np.asarray(selection.users, object) for selection in per_user])
    items = np.concatenate([selection.items for selection in per_user])
    return Filters(candidates, as_index(users).infer_objects(), items)


def _parse_selections(value: Any, train: Ratings, name: str) -> list[_ItemSelection]:
    """Parse the `value` of the parameter `name`, which is "among" or "exclude".

    A list may mix files and tables with single items, as the command line passes them.
    """
    context = f" of {name}"
    if is_file_argument(value, train):
        value = read_filter_file(value, train, ReadOptions(), name)
    if isinstance(value, list | tuple):
        tables = [entry for entry in value if isinstance(entry, _FILE_OR_TABLE)]
        if tables:
            single_items = [entry for entry in value if not isinstance(entry, _FILE_OR_TABLE)]
            selections = []
            for source in [*tables, single_items]:
                selections += _parse_selections(source, train, name)
            return selections
    if isinstance(value, Ratings):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        return [_selection_from_table(value, train, context)]
    pairs = _as_user_item_pairs(value, train)
    if pairs is not None:
        return [_selection_from_pairs(*pairs, train, context)]
    as_titles = isinstance(value, pd.Series) and is_title_column(value.name)
    return [_ItemSelection(find_items(value, train, context, as_titles)[1])]


def read_filter_file(
    path: PathLike, train: Ratings, options: ReadOptions, name: str
) -> pd.DataFrame:
    """Read the file of the parameter `name`, which is "among" or "exclude".

    A file for `among` may have a column of users, as test ratings do. That column is dropped.
    """
    table = read_items(path, train, options)
    if name == "among" and "user" in table:
        warn(f"among takes one list for everyone, so the users in {path} were passed over.")
        return table[["item"]]
    return table


def _selection_from_table(table: pd.DataFrame, train: Ratings, context: str) -> _ItemSelection:
    """Select the items of a table, for each user if it has a user column and otherwise for all."""
    user_columns = [name for name in table.columns if infer_role(name) == "user"]
    item_columns = sorted(
        (name for name in table.columns if infer_role(name) == "item"), key=is_title_column
    )
    if not item_columns or (not user_columns and table.shape[1] > 1):
        raise InputError(
            "A table of excluded items needs the columns user and item; it has "
            f"{format_values(table.columns)}. For the same items for everyone, give that one "
            "column."
        )
    if user_columns:
        pairs = as_index(table[user_columns[0]]), as_index(table[item_columns[0]])
        return _selection_from_pairs(*pairs, train, context, is_title_column(item_columns[0]))
    return _ItemSelection(
        find_items(table[item_columns[0]], train, context, is_title_column(item_columns[0]))[1]
    )


def _selection_from_pairs(
    users: pd.Index, names: pd.Index, train: Ratings, context: str, as_titles: bool = False
) -> _ItemSelection:
    """Resolve the item names of user-item pairs. Each distinct name is looked up once."""
    inverse, unique_names = pd.factorize(names)
    positions, items = find_items(unique_names, train, context, as_titles)
    pairs = pd.DataFrame({"position": inverse}).reset_index(names="row")
    pairs = pairs.merge(pd.DataFrame({"position": positions, "item": items}))
    return _ItemSelection(pairs["item"].to_numpy(), users[pairs["row"].to_numpy()])


def _is_collection(items: Any) -> bool:
    return np.iterable(items) and not isinstance(items, str | bytes)


def _as_user_item_pairs(value: Any, train: Ratings) -> tuple[pd.Index, pd.Index] | None:
    """Unpack a mapping from users to items, or return None if `value` applies to all users."""
    if isinstance(value, pd.Series) and value.dtype == object and any(map(_is_collection, value)):
        value = value.to_dict()  # as groupby("user")["item"].agg(list) gives it
    if not isinstance(value, Mapping) or not value or _has_items_as_keys(value, train):
        return None
    item_lists = [list(items) if _is_collection(items) else [items] for items in value.values()]
    users = as_index(list(value)).repeat(list(map(len, item_lists)))
    return users, as_index([item for items in item_lists for item in items])


def _has_items_as_keys(mapping: Mapping[Any, Any], train: Ratings) -> bool:
    """Whether the mapping is from items to ratings, and not from users to one item each.

    The two have the same form, so the ids must decide.
    """
    values = list(mapping.values())
    if any(map(_is_collection, values)):
        return False
    values_are_items = not pd.isna(values).any() and (find_codes(values, train.items) >= 0).all()
    if not (find_codes(list(mapping), train.items) >= 0).any():
        return False
    if values_are_items and (find_codes(list(mapping), train.users) >= 0).all():
        raise InputError(
            "This mapping's keys may be users or items. For each user's own items, make each value "
            "a list. For the same items for everyone, give a list of the keys."
        )
    return True
