"""Whom lists are for: known users, or someone new who brings a few ratings."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_number, listed, warn
from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.data.ids import as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.titles import ItemFinder
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import InputError


def rated_rows(train: Ratings) -> sparse.csr_array:
    """Each user's level codes plus 1, by item, and a last, empty row for an unknown user."""
    cells = (train.level_codes.astype(np.float32) + 1, (train.user_codes, train.item_codes))
    return sparse.csr_array(cells, (train.n_users + 1, train.n_items))


def find_users(given: Any, train: Ratings) -> tuple[pd.Index, Array]:
    """The ids of one user or of many, and their codes."""
    if _may_be_ratings(given, train):
        raise InputError(
            "This Series may be someone's ratings or a list of users. Give its .to_dict() for the "
            "first, or its .tolist() for the second."
        )
    users = as_index(given)
    codes = find_codes(users, train.users)
    if (codes < 0).any():
        warn(
            f"{int((codes < 0).sum()):,} of {len(codes):,} user(s) are unknown "
            f"({listed(users[codes < 0], 3)}), and get the popular items."
        )
    return users, codes


def _may_be_ratings(given: Any, train: Ratings) -> bool:
    if not isinstance(given, pd.Series) or role_of(given.name) == "user":
        return False
    is_numbered = given.index.equals(pd.RangeIndex(len(given)))
    return not is_numbered and bool(given.dropna().isin(train.levels).all())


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


def allowed_items(among: Any, exclude: Any, train: Ratings) -> Array | None:
    if among is None and exclude is None:
        return None
    allowed = np.full(train.n_items, among is None)
    for named, name, is_allowed in ((among, "among", True), (exclude, "exclude", False)):
        if named is not None:
            codes = find_items(named, train, f" of {name}")
            allowed[codes[codes >= 0]] = is_allowed
    return allowed


def newcomer_items(named: list[Any], train: Ratings) -> Array:
    codes = find_items(named, train)
    if len(set(codes[codes >= 0])) < (codes >= 0).sum():
        raise InputError(f"An item is rated twice among {listed(named)}.")
    return codes


def newcomer_row(given: Mapping[Any, Any], train: Ratings) -> tuple[sparse.csr_array, Array]:
    """Ratings by id or title as one row like those of `rated_rows`, and the items as given."""
    ids = as_index(list(given))
    values = np.array([check_number(f"The rating of {item!r}", given[item]) for item in given])
    if train.implicit:  # any count will do, so each becomes the nearest one known
        values = train.levels[np.searchsorted((train.levels[:-1] + train.levels[1:]) / 2, values)]
    if (strange := ~np.isin(values, train.levels)).any():
        name = train.titles.get(ids[strange][0], ids[strange][0])
        raise InputError(
            f"The rating {values[strange][0]:g} of {listed([name])} is not one of the "
            f"model's levels: {listed(train.levels, 12)}."
        )
    items = newcomer_items(list(given), train)
    known = np.flatnonzero(items >= 0)
    known = known[np.argsort(items[known])]
    cells = np.searchsorted(train.levels, values[known]).astype(np.float32) + 1
    row = sparse.csr_array((cells, items[known], [0, len(known)]), (1, train.n_items))
    return row, items[items >= 0]
