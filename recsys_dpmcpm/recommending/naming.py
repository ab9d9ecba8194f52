"""The items that a caller names, by id or title, to allow them or to bar them."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.data.ids import as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.titles import ItemFinder
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import InputError


def find_items(named: Any, train: Ratings, what: str = "") -> Array:
    """The codes of items named by id or title. An unknown one gets -1 and a warning."""
    ids = as_index(named)
    codes = find_codes(ids, train.items)
    if train.titles and (codes < 0).any():
        finder = ItemFinder(train)
        for place in np.flatnonzero(codes < 0):
            with suppress(BadValueError):  # it stays unknown, and the caller says so
                codes[place] = finder(ids[place]) if isinstance(ids[place], str) else -1
    if (codes < 0).any():
        warn(f"{int((codes < 0).sum())} unknown item(s){what} left out: {listed(ids[codes < 0])}.")
    return codes


def newcomer_items(named: list[Any], train: Ratings) -> Array:
    codes = find_items(named, train)
    if len(set(codes[codes >= 0])) < (codes >= 0).sum():
        raise InputError(f"An item is rated twice among {listed(named)}.")
    return codes


class Filters(NamedTuple):
    """What `among` and `exclude` leave."""

    candidates: Array | None  # (n_items,) whether an item may be listed for anyone
    users: pd.Index | None = None  # with `items`, the pairs that are barred besides
    items: Array | None = None

    def excluded(self, asked: pd.Index, train: Ratings) -> sparse.csr_array | None:
        """The items that are barred for each of the users who are `asked` for."""
        if self.users is None or self.items is None:
            return None
        places, distinct = pd.factorize(asked)
        rows = find_codes(self.users, distinct)
        if len(lost := self.users[(rows < 0) & (find_codes(self.users, train.users) < 0)].unique()):
            warn(f"exclude names {len(lost):,} unknown user(s): {listed(lost, 3)}.")
        cells = np.ones((rows >= 0).sum(), bool), (rows[rows >= 0], self.items[rows >= 0])
        return sparse.csr_array(cells, (len(distinct), train.n_items))[places]


def read_filters(among: Any, exclude: Any, train: Ratings) -> Filters:
    if _own_items(among, train) is not None:
        raise InputError("among takes one list for everyone. Only exclude takes each user's own.")
    own = _own_items(exclude, train)
    if own is None:
        return Filters(_candidates(among, exclude, train))
    users, named = own
    places, distinct = pd.factorize(named)
    items = find_items(distinct, train, " of exclude")[places]
    return Filters(_candidates(among, None, train), users[items >= 0], items[items >= 0])


def _candidates(among: Any, exclude: Any, train: Ratings) -> Array | None:
    if among is None and exclude is None:
        return None
    allowed = np.full(train.n_items, among is None)
    for named, name, is_allowed in ((among, "among", True), (exclude, "exclude", False)):
        if named is not None:
            codes = find_items(named, train, f" of {name}")
            allowed[codes[codes >= 0]] = is_allowed
    return allowed


def _is_many(items: Any) -> bool:
    return np.iterable(items) and not isinstance(items, str | bytes)


def _own_items(given: Any, train: Ratings) -> tuple[pd.Index, pd.Index] | None:
    """Pairs of a user and an item, or None if `given` names items for everyone."""
    if isinstance(given, Ratings):
        given = given.to_frame()
    if isinstance(given, pd.DataFrame):
        columns = {role_of(name): name for name in reversed(given.columns)}
        if not {"user", "item"} <= set(columns):
            raise InputError(
                f"A table of barred items needs the columns user and item; it has "
                f"{listed(given.columns)}. For the same items for everyone, give that one column."
            )
        return as_index(given[columns["user"]]), as_index(given[columns["item"]])
    if isinstance(given, pd.Series) and given.dtype == object and any(map(_is_many, given)):
        given = given.to_dict()  # as groupby("user")["item"].agg(list) gives it
    if not isinstance(given, Mapping) or not given or _has_items_as_keys(given, train):
        return None
    lists = [list(own) if _is_many(own) else [own] for own in given.values()]
    users = as_index(list(given)).repeat(list(map(len, lists)))
    return users, as_index([item for own in lists for item in own])


def _has_items_as_keys(given: Mapping[Any, Any], train: Ratings) -> bool:
    """As in someone's ratings. One item for each user looks the same, so the ids must tell."""
    values = list(given.values())
    if any(map(_is_many, values)):
        return False
    are_items = not pd.isna(values).any() and (find_codes(values, train.items) >= 0).all()
    if not (find_codes(list(given), train.items) >= 0).any():
        return False
    if are_items and (find_codes(list(given), train.users) >= 0).all():
        raise InputError(
            "This mapping's keys may be users or items. For each user's own items, make each value "
            "a list. For the same items for everyone, give a list of the keys."
        )
    return True
