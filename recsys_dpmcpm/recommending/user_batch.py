"""The users of a request, known or new, with the events that they have had since the fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array, gather_groups, group_starts
from recsys_dpmcpm.checks import check_number, format_values, warn
from recsys_dpmcpm.data.columns import infer_role
from recsys_dpmcpm.data.events import Events
from recsys_dpmcpm.data.ids import UNKNOWN, as_index, find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.limits import MAX_LEVELS
from recsys_dpmcpm.recommending.filters import resolve_rated_items


class EventsByUser(NamedTuple):
    """A table of events with an index by user. Code -1 (an unknown user) has no events."""

    events: Events
    order: Array  # (n_events,) the table's rows, stably sorted by user
    # (n_users + 2,) where each user's rows start in `order`. An extra, empty group serves code -1.
    indptr: Array

    @classmethod
    def from_events(cls, events: Events) -> "EventsByUser":
        order = np.argsort(events.user_codes, kind="stable")
        return cls(events, order, group_starts(events.user_codes, events.n_users + 1))

    @property
    def n_events(self) -> Array:
        """Each user's number of events. (n_users,)"""
        return np.diff(self.indptr[:-1])

    def select(self, users: Array) -> "EventsByUser":
        """Select the events of `users`, whose codes become their positions in that array."""
        # The modulo maps code -1 to the extra, empty group.
        indptr, positions = gather_groups(self.indptr, users % (self.events.n_users + 1))
        events = replace(
            self.events.take(self.order[positions]),
            users=pd.RangeIndex(len(users)),
            user_codes=np.repeat(np.arange(len(users)), np.diff(indptr)),
        )
        return EventsByUser(events, np.arange(len(events)), np.append(indptr, len(events)))


class UserBatch(NamedTuple):
    """A batch of users. Each field has one row per user."""

    codes: Array  # the user codes in the training data, or -1 for an unknown user
    history: EventsByUser | None = None  # their events since the fit
    excluded: sparse.csr_array | None = None  # the items excluded from each user's list

    @property
    def has_history(self) -> Array:
        if self.history is None:
            return np.zeros(len(self.codes), bool)
        return self.history.n_events > 0

    def take(self, rows: Array) -> "UserBatch":
        return UserBatch(
            self.codes[rows],
            None if self.history is None else self.history.select(rows),
            None if self.excluded is None else self.excluded[rows],
        )


def index_history(events: Events, train: Ratings) -> EventsByUser:
    """Index a history by its own users, with the training data's codes for the items."""
    item_codes = find_codes(events.items, train.items)[events.item_codes]
    is_known = item_codes >= 0
    if not is_known.all():
        unknown = events.items[pd.unique(events.item_codes[~is_known])]
        warn(
            f"{int((~is_known).sum()):,} of the history's {len(events):,} rows were left out, as "
            f"they have one of {len(unknown):,} unknown item(s): {format_values(unknown, 3)}."
        )
    events = replace(events, items=train.items, item_codes=item_codes).take(is_known)
    _check_levels(events.values, train.items[events.item_codes], train)
    return EventsByUser.from_events(events)


def make_batch(users: pd.Index, train: Ratings, history: EventsByUser | None) -> UserBatch:
    """Look up the ids `users` in the training data and in the history."""
    codes = find_codes(users, train.users).astype(np.int64)
    if history is None:
        return UserBatch(codes)
    return UserBatch(codes, history.select(find_codes(users, history.events.users)))


def all_users(train: Ratings, history: EventsByUser | None) -> pd.Index:
    """Return the ids of the training data's users, and then of the history's new ones."""
    if history is None:
        return train.users
    users = history.events.users
    is_new = (find_codes(users, train.users) < 0) & (history.n_events > 0)
    return as_index([*train.users, *users[is_new]]) if is_new.any() else train.users


def new_user_batch(ratings: Mapping[Any, Any], train: Ratings) -> UserBatch:
    """Make a batch of one new user, from their ratings or counts by item id or title, in order."""
    values = np.array([check_number(f"The rating of {item!r}", ratings[item]) for item in ratings])
    _check_levels(values, as_index(list(ratings)), train)
    item_codes = resolve_rated_items(list(ratings), train)
    is_kept = item_codes >= 0
    if train.implicit and (values <= 0).any():
        warn(f"Skipped {int((values <= 0).sum()):,} item(s) with no count above 0.")
        is_kept &= values > 0
    levels, level_codes = np.unique(values[is_kept], return_inverse=True)
    events = Events(
        pd.RangeIndex(1),
        train.items,
        levels,
        np.zeros_like(level_codes),
        item_codes[is_kept],
        level_codes,
        implicit=train.implicit,
    )
    return UserBatch(np.array([UNKNOWN]), EventsByUser.from_events(events))


def _check_levels(values: Array, items: pd.Index, train: Ratings) -> None:
    """Refuse a rating that is off the model's scale. Implicit feedback may have any count."""
    if train.implicit:
        return
    levels = train.levels
    if len(levels) > MAX_LEVELS:  # a continuous scale
        is_invalid = (values < levels[0]) | (values > levels[-1])
    else:
        is_invalid = ~np.isin(values, levels)
    if is_invalid.any():
        item = items[is_invalid][0]
        raise InputError(
            f"The rating {values[is_invalid][0]:g} of "
            f"{format_values([train.titles.get(item, item)])} is not one of the model's levels: "
            f"{format_values(levels, 12)}."
        )


def as_user_ids(users: Any, train: Ratings) -> pd.Index:
    """Convert the id of one user, or the ids of many, to an index."""
    if _may_be_ratings(users, train):
        raise InputError(
            "This Series may be someone's ratings or a list of users. Give its .to_dict() for the "
            "first, or its .tolist() for the second."
        )
    return as_index(users)


def _may_be_ratings(users: Any, train: Ratings) -> bool:
    """Whether `users` is a Series that could also be read as ratings by item."""
    if not isinstance(users, pd.Series) or infer_role(users.name) == "user":
        return False
    has_default_index = users.index.equals(pd.RangeIndex(len(users)))
    return not has_default_index and bool(users.dropna().isin(train.levels).all())


def warn_unknown_users(users: pd.Index, batch: UserBatch) -> None:
    is_unknown = (batch.codes < 0) & ~batch.has_history
    if is_unknown.any():
        warn(
            f"{int(is_unknown.sum()):,} of {len(users):,} user(s) are unknown "
            f"({format_values(users[is_unknown], 3)}), and get the popular items."
        )
