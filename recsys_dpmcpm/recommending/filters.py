"""The items that a caller names, by id or title, to allow them or to bar them."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.data.columns import names_titles, role_of
from recsys_dpmcpm.data.ids import as_index, find_codes, id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.titles import ItemFinder, UnknownItemError
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, is_file
from recsys_dpmcpm.io.reading.named_items import read_items

_FILE_ENDINGS = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx")
_WHOLES = (os.PathLike, pd.DataFrame)


def find_items(
    named: Any, train: Ratings, what: str, as_titles: bool = False
) -> tuple[Array, Array]:
    """Pairs of a place in `named` and the code of an item that it names, by id or by title.

    A title may name several items. What is unknown gets a warning, which `what` places.
    """
    ids = as_index(named)
    if as_titles:
        return ItemFinder(train).find_all(list(map(id_text, ids.dropna())), what, as_titles=True)
    codes = find_codes(ids, train.items)
    known, lost = np.flatnonzero(codes >= 0), np.flatnonzero(codes < 0)
    if not len(lost):
        return known, codes
    finder = ItemFinder(train)
    places, titled = finder.find_all(ids[lost].tolist(), what)
    for place in known if len(titled) else ():
        text = ids[place]
        if isinstance(text, str) and set(finder.all_of(text, as_title=True)) - {codes[place]}:
            warn(f"{text!r}{what} was taken for an id, though it is a title too.")
    return np.append(known, lost[places]), np.append(codes[known], titled)


def newcomer_items(named: list[Any], train: Ratings) -> Array:
    """The code of each rated item. One that is unknown or unclear gets -1 and a warning."""
    ids = as_index(named)
    codes = find_codes(ids, train.items)
    unclear = []
    if len(lost := np.flatnonzero(codes < 0)):
        finder = ItemFinder(train)
        for place in (place for place in lost if isinstance(ids[place], str)):
            try:
                codes[place] = finder(ids[place])
            except UnknownItemError:
                continue
            except BadValueError as error:
                unclear.append(place)
                warn(f"{ids[place]!r} was left out, as it {error}.")
    if len(unknown := ids[np.setdiff1d(np.flatnonzero(codes < 0), unclear).astype(int)]):
        warn(f"{len(unknown)} unknown item(s) left out: {listed(unknown)}.")
    if len(set(codes[codes >= 0])) < (codes >= 0).sum():
        raise InputError(f"An item is rated twice among {listed(named)}.")
    return codes


def names_file(given: Any, train: Ratings) -> bool:
    """A misspelt file must be an error, and not an unknown item."""
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    may_be_file = given.lower().endswith(_FILE_ENDINGS) or is_file(given)
    return may_be_file and find_codes([given], train.items)[0] < 0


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


class _Named(NamedTuple):
    items: Array  # codes
    users: pd.Index | None = None  # for whom each is named, unless it is for everyone


def parse_filters(among: Any, exclude: Any, train: Ratings) -> Filters:
    candidates = None
    if among is not None:
        candidates = np.zeros(train.n_items, bool)
        for part in _parts(among, train, "among"):
            if part.users is not None:
                raise InputError(
                    "among takes one list for everyone. Only exclude takes each user's own."
                )
            candidates[part.items] = True
    parts = [] if exclude is None else _parts(exclude, train, "exclude")
    for part in (part for part in parts if part.users is None):
        candidates = np.ones(train.n_items, bool) if candidates is None else candidates
        candidates[part.items] = False
    if not (own := [part for part in parts if part.users is not None]):
        return Filters(candidates)
    users = as_index(np.concatenate([np.asarray(part.users, object) for part in own]))
    return Filters(candidates, users.infer_objects(), np.concatenate([part.items for part in own]))


def _parts(given: Any, train: Ratings, name: str) -> list[_Named]:
    """A list may hold whole files and tables beside single items, as a command's options do."""
    what = f" of {name}"
    if names_file(given, train):
        given = items_in_file(given, train, ReadOptions(), name)
    if isinstance(given, list | tuple) and any(isinstance(each, _WHOLES) for each in given):
        singles = [each for each in given if not isinstance(each, _WHOLES)]
        wholes = [each for each in given if isinstance(each, _WHOLES)]
        return [part for each in [*wholes, singles] for part in _parts(each, train, name)]
    if isinstance(given, Ratings):
        given = given.to_frame()
    if isinstance(given, pd.DataFrame):
        return [_in_table(given, train, what)]
    if (own := _own_items(given, train)) is not None:
        return [_for_users(*own, train, what)]
    is_titled = isinstance(given, pd.Series) and names_titles(given.name)
    return [_Named(find_items(given, train, what, is_titled)[1])]


def items_in_file(path: PathLike, train: Ratings, options: ReadOptions, name: str) -> pd.DataFrame:
    """A file for `among` may have a column of users, as a file of test ratings does."""
    found = read_items(path, train, options)
    if name == "among" and "user" in found:
        warn(f"among takes one list for everyone, so the users in {path} were passed over.")
        return found[["item"]]
    return found


def _in_table(table: pd.DataFrame, train: Ratings, what: str) -> _Named:
    users = [name for name in table.columns if role_of(name) == "user"]
    items = sorted((name for name in table.columns if role_of(name) == "item"), key=names_titles)
    if not items or (not users and table.shape[1] > 1):
        raise InputError(
            f"A table of barred items needs the columns user and item; it has "
            f"{listed(table.columns)}. For the same items for everyone, give that one column."
        )
    if users:
        own = as_index(table[users[0]]), as_index(table[items[0]])
        return _for_users(*own, train, what, names_titles(items[0]))
    return _Named(find_items(table[items[0]], train, what, names_titles(items[0]))[1])


def _for_users(
    users: pd.Index, named: pd.Index, train: Ratings, what: str, as_titles: bool = False
) -> _Named:
    rows, distinct = pd.factorize(named)
    places, items = find_items(distinct, train, what, as_titles)
    pairs = pd.DataFrame({"place": rows}).reset_index(names="row")
    pairs = pairs.merge(pd.DataFrame({"place": places, "item": items}))
    return _Named(pairs["item"].to_numpy(), users[pairs["row"].to_numpy()])


def _is_many(items: Any) -> bool:
    return np.iterable(items) and not isinstance(items, str | bytes)


def _own_items(given: Any, train: Ratings) -> tuple[pd.Index, pd.Index] | None:
    """Pairs of a user and an item, or None if `given` names items for everyone."""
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
