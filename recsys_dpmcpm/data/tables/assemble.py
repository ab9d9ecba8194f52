"""The last step of every reader: skip missing ratings, settle repeats, and sort the ids."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, look_up
from recsys_dpmcpm.checks import check_choice, listed, option, warn
from recsys_dpmcpm.data.events import EventKinds, Events
from recsys_dpmcpm.data.ids import sort_ids
from recsys_dpmcpm.data.rows import has_repeated_pairs, pair_keys
from recsys_dpmcpm.data.tables.plausibility import look_like_counts, warn_of_far_levels
from recsys_dpmcpm.errors import DataError, NoRatingsError

DUPLICATE_RULES = ("error", "first", "last", "latest")
NAME_THE_TIMES = "If a column holds the times, name it with timestamp=... (--timestamp-column)."

_NAME_THEM = (
    "name them with user=, item= and rating= (--user-column, --item-column, --rating-column)."
)
_MOST_SKIPPED = 0.5  # a quarter of a shop's sales may be to guests


class Coded(NamedTuple):
    """A column whose row r holds `values[codes[r]]`."""

    codes: Array
    values: pd.Index
    is_tidy: bool = False  # the values are known to be ascending and all in use


def code_levels(rating: Coded) -> tuple[Array, Array]:
    """The ascending scale, and each row's place on it: -1 where the rating is missing."""
    numbers = rating.values.to_numpy(float) + 0.0  # -0.0 becomes 0.0
    levels = np.unique(numbers[~np.isnan(numbers)])
    places = np.where(np.isnan(numbers), -1, np.searchsorted(levels, numbers)).astype(np.int32)
    return levels, look_up(places, rating.codes)


def assemble(
    user: Coded,
    item: Coded,
    rating: Coded,
    timestamps: Array | None,
    duplicates: str,
    source: str,
    place_of: Callable[[int], str],
    implicit: bool = False,
    named: Collection[str] = (),
    kinds: EventKinds | None = None,
) -> Events:
    """Ratings from the columns of a long table. `place_of(row)` names a row in a message.

    A role that the user `named` is not doubted, however many rows it makes us skip.
    """
    check_choice("duplicates", duplicates, DUPLICATE_RULES)
    levels, level_codes = code_levels(_events_only(rating) if implicit else rating)
    kept = (level_codes >= 0) & (user.codes >= 0) & (item.codes >= 0)
    if not len(kept):
        raise NoRatingsError(f"{source} holds no ratings.")
    if not kept.all():
        lacks_id = (user.codes < 0) | (item.codes < 0)
        is_return = (rating.values < 0)[rating.codes] & implicit & ~lacks_id
        odd = {"no user or no item": lacks_id, "a negative count, as of a return": is_return}
        unrated = "no count above 0" if implicit else "a missing rating"
        doubted = (
            ((user.codes < 0) & ("user" not in named)) | ((item.codes < 0) & ("item" not in named)),
            is_return & ("rating" not in named),
        )
        for why, is_odd in zip(odd, doubted, strict=True):
            if is_odd.mean() > _MOST_SKIPPED:
                raise (DataError if kept.any() or lacks_id.any() else NoRatingsError)(
                    f"{source}: {is_odd.mean():.0%} of the rows have {why}, the first at "
                    f"{place_of(int(is_odd.argmax()))}. So the columns may be wrong: {_NAME_THEM}"
                )
        if not kept.any():
            raise NoRatingsError(f"{source} holds no ratings.")
        counted = [
            f"{int(rows.sum()):,} row(s) with {why}, the first at {place_of(int(rows.argmax()))}"
            for why, rows in (odd | {unrated: ~(kept | lacks_id | is_return)}).items()
            if rows.any()
        ]
        warn(f"{source}: skipped {'; '.join(counted)}.")
        user, item = (Coded(ids.codes[kept], ids.values) for ids in (user, item))
        levels, level_codes = code_levels(Coded(*sort_ids(rating.codes[kept], rating.values)))
        timestamps = None if timestamps is None else timestamps[kept]
    (user_codes, users), (item_codes, items) = (
        (ids.codes, ids.values) if ids.is_tidy else sort_ids(ids.codes, ids.values)
        for ids in (user, item)
    )
    rows = Events(
        users, items, levels, user_codes, item_codes, level_codes, timestamps, implicit, kinds
    )
    if implicit and duplicates == "error":
        return rows
    if has_repeated_pairs(rows):
        origins = np.flatnonzero(kept)
        rows = _settle_repeats(rows, duplicates, source, lambda row: place_of(int(origins[row])))
    if not implicit and look_like_counts(rows):
        warn(
            f"{source}: the ratings run up to {rows.levels[-1]:,.0f} and look like counts. If this "
            "is a log of plays, clicks or purchases, say so with implicit=True (--implicit)."
        )
    elif not implicit:
        warn_of_far_levels(rows, source)
    return rows


def _events_only(counts: Coded) -> Coded:
    return Coded(counts.codes, counts.values.where(counts.values > 0))


def once_each(n_rows: int) -> Coded:
    """The counts of a log that has none."""
    return Coded(np.zeros(n_rows, np.uint8), pd.Index([1.0]))


def _settle_repeats(rows: Events, rule: str, source: str, place_of: Callable[[int], str]) -> Events:
    keys = pair_keys(rows)
    if rule != "latest":
        order = np.argsort(keys, kind="stable")
    elif rows.timestamps is None:
        raise DataError(
            f"{source} has no timestamps, so 'latest' cannot settle its repeats. {NAME_THE_TIMES}"
        )
    else:
        order = np.lexsort((rows.timestamps, keys))
    repeats = keys[order][1:] == keys[order][:-1]
    clashes = repeats & (np.diff(rows.level_codes[order]) != 0)
    remedy = f"Choose one with {option('duplicates', 'first, last or latest')}."
    if rule == "latest" and rows.timestamps is not None:
        group = np.concatenate([[0], np.cumsum(~repeats)])
        times, last = rows.timestamps[order], np.flatnonzero(np.append(~repeats, True))
        clashes &= ~(times[:-1] < times[last][group[:-1]])  # tied for latest, or undated
        remedy = f"Their times do not settle it: use {option('duplicates', 'first or last')}."
    if rule in ("error", "latest") and clashes.any():
        if clashes.sum() > max(len(rows) // 4, 10):
            remedy += f" But so many suggest that the columns are in another order: {_NAME_THEM}"
        one, other = order[np.argmax(clashes) :][:2]
        raise DataError(
            f"{source}: user {listed([rows.users[rows.user_codes[one]]])} rated item "
            f"{listed([rows.items[rows.item_codes[one]]])} twice: {rows.values[one]:g} at "
            f"{place_of(one)} and {rows.values[other]:g} at {place_of(other)} "
            f"({int(clashes.sum()):,} such conflict(s) in all). {remedy}"
        )
    keep = np.append(~repeats, True) if rule in ("last", "latest") else np.append(True, ~repeats)
    settled = rows.take(np.sort(order[keep]))
    used, level_codes = np.unique(settled.level_codes, return_inverse=True)
    return replace(settled, levels=settled.levels[used], level_codes=level_codes)


def assemble_matrix(
    users: pd.Index,
    items: pd.Index,
    user_codes: Array,
    item_codes: Array,
    rating: Coded,
    source: str,
    implicit: bool,
) -> Events:
    """Ratings from the cells of a matrix. Empty rows and columns keep their ids and places."""
    for kind, ids in (("user", users), ("item", items)):
        if ids.hasnans:
            raise DataError(
                f"{source}: the id of {kind} {int(ids.isna().argmax()) + 1} is missing."
            )
        if ids.has_duplicates:
            raise DataError(
                f"{source}: {kind} {listed(ids[ids.duplicated()], 1)} appears twice, but a matrix "
                "has one row for each user and one column for each item."
            )
    if implicit and (n_returns := int((rating.values < 0)[rating.codes].sum())):
        warn(f"{source}: skipped {n_returns:,} cell(s) with a negative count.")
    levels, level_codes = code_levels(_events_only(rating) if implicit else rating)
    if not (level_codes >= 0).any():
        raise NoRatingsError(f"{source} holds no ratings.")
    cells = Events(users, items, levels, user_codes, item_codes, level_codes, implicit=implicit)
    return cells.take(level_codes >= 0)
