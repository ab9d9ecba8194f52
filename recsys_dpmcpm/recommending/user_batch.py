"""Whom a model is asked about: known users or new ones, with what they did since the fit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_number, listed, warn
from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.data.events import events_of
from recsys_dpmcpm.data.ids import UNKNOWN, as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings, as_newer
from recsys_dpmcpm.data.timestamps import check_same_unit, period_of
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.limits import MAX_LEVELS
from recsys_dpmcpm.recommending.filters import newcomer_items
from recsys_dpmcpm.recommending.histories import Histories
from recsys_dpmcpm.recommending.trends import has_times


class UserBatch(NamedTuple):
    """Each part has a row for each user."""

    codes: Array  # in the training data, or -1
    recent: Histories | None = None  # their events since the fit
    excluded: sparse.csr_array | None = None  # the items that each must not get

    @property
    def has_history(self) -> Array:
        return np.zeros(len(self.codes), bool) if self.recent is None else self.recent.lengths > 0

    def take(self, rows: Array) -> "UserBatch":
        return UserBatch(
            self.codes[rows],
            None if self.recent is None else self.recent.of_users(rows),
            None if self.excluded is None else self.excluded[rows],
        )


class Recent(NamedTuple):
    """What users did since the fit, with the training data's codes for the items."""

    users: pd.Index
    events: Histories  # with a last, empty one for any other user


def read_recent(history: Any, train: Ratings) -> Recent | None:
    """From `Ratings` or a table. None if there is nothing in it."""
    newer = None if history is None else as_newer(history, train, "history")
    if newer is None:
        return None
    rows, values, times = events_of(newer)
    if not has_times(newer):
        times = None
    elif has_times(train):
        check_same_unit(np.asarray(train.timestamps), times)
        times = np.where(period_of(times).holds(times), times, -np.inf)
    named = newer.item_codes[rows]
    items = find_codes(newer.items, train.items)[named]
    is_known = items >= 0
    if not is_known.all():
        unknown = newer.items[pd.unique(named[~is_known])]
        warn(
            f"{int((~is_known).sum()):,} of the history's {len(items):,} rows were left out, as "
            f"they have one of {len(unknown):,} unknown item(s): {listed(unknown, 3)}."
        )
    _check_levels(values[is_known], train.items[items[is_known]], train)
    events = Histories.sorted(
        newer.user_codes[rows][is_known],
        newer.n_users + 1,
        train.n_items,
        items[is_known],
        np.zeros(is_known.sum(), int),
        values[is_known],
        None if times is None else np.nan_to_num(times[is_known], nan=-np.inf, neginf=-np.inf),
    )
    return Recent(newer.users, events)


def audience_of(users: pd.Index, train: Ratings, recent: Recent | None) -> UserBatch:
    codes = find_codes(users, train.users).astype(np.int64)
    if recent is None:
        return UserBatch(codes)
    return UserBatch(codes, recent.events.of_users(find_codes(users, recent.users)))


def everyone(train: Ratings, recent: Recent | None) -> pd.Index:
    """The training data's users, and then those who came since."""
    if recent is None:
        return train.users
    is_new = (find_codes(recent.users, train.users) < 0) & (recent.events.lengths[:-1] > 0)
    return as_index([*train.users, *recent.users[is_new]]) if is_new.any() else train.users


def newcomer(given: Mapping[Any, Any], train: Ratings) -> UserBatch:
    """Someone new, from their ratings or counts by item id or title, oldest first."""
    values = np.array([check_number(f"The rating of {item!r}", given[item]) for item in given])
    _check_levels(values, as_index(list(given)), train)
    items = newcomer_items(list(given), train)
    is_kept = items >= 0
    if train.implicit and (values <= 0).any():
        warn(f"Skipped {int((values <= 0).sum()):,} item(s) with no count above 0.")
        is_kept &= values > 0
    items, values = items[is_kept], values[is_kept]
    events = Histories(
        np.array([0, len(items)]), items, np.zeros_like(items), train.n_items, values
    )
    return UserBatch(np.array([UNKNOWN]), events)


def _check_levels(values: Array, items: pd.Index, train: Ratings) -> None:
    """Any count will do, and on a continuous scale any rating within it."""
    levels = train.levels
    is_foreign = ~np.isin(values, levels)
    if len(levels) > MAX_LEVELS:
        is_foreign = (values < levels[0]) | (values > levels[-1])
    if is_foreign.any() and not train.implicit:
        item = items[is_foreign][0]
        raise InputError(
            f"The rating {values[is_foreign][0]:g} of {listed([train.titles.get(item, item)])} is "
            f"not one of the model's levels: {listed(levels, 12)}."
        )


def user_ids(given: Any, train: Ratings) -> pd.Index:
    """The ids of one user or of many."""
    if _may_be_ratings(given, train):
        raise InputError(
            "This Series may be someone's ratings or a list of users. Give its .to_dict() for the "
            "first, or its .tolist() for the second."
        )
    return as_index(given)


def _may_be_ratings(given: Any, train: Ratings) -> bool:
    if not isinstance(given, pd.Series) or role_of(given.name) == "user":
        return False
    is_numbered = given.index.equals(pd.RangeIndex(len(given)))
    return not is_numbered and bool(given.dropna().isin(train.levels).all())


def warn_of_unknown(users: pd.Index, batch: UserBatch) -> None:
    is_unknown = (batch.codes < 0) & ~batch.has_history
    if is_unknown.any():
        warn(
            f"{int(is_unknown.sum()):,} of {len(users):,} user(s) are unknown "
            f"({listed(users[is_unknown], 3)}), and get the popular items."
        )
