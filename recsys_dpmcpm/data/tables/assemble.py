"""Build `Events` from parsed columns: skip missing values, resolve duplicates and sort the ids."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, look_up
from recsys_dpmcpm.checks import check_choice, format_option, format_values, warn
from recsys_dpmcpm.data.events import EventKinds, Events
from recsys_dpmcpm.data.ids import sort_ids
from recsys_dpmcpm.data.interactions import has_repeated_pairs, pair_keys
from recsys_dpmcpm.data.tables.sanity_checks import look_like_counts, warn_outlier_levels
from recsys_dpmcpm.errors import DataError, NoRatingsError

DUPLICATE_RULES = ("error", "first", "last", "latest")
TIMESTAMP_HINT = "If a column holds the times, name it with timestamp=... (--timestamp-column)."

_COLUMN_HINT = (
    "name them with user=, item= and rating= (--user-column, --item-column, --rating-column)."
)
_MAX_SKIPPED_FRACTION = (
    0.5  # heuristic: a quarter of a shop's sales may be to guests, who have no id
)


class EncodedColumn(NamedTuple):
    """A dictionary-encoded column of parsed values: row r holds `values[codes[r]]`."""

    codes: Array
    values: pd.Index
    is_sorted: bool = False  # the values are known to be ascending and all in use


def encode_levels(rating: EncodedColumn) -> tuple[Array, Array]:
    """Return the sorted rating levels and each row's level code, which is -1 where missing."""
    numbers = rating.values.to_numpy(float) + 0.0  # -0.0 becomes 0.0
    levels = np.unique(numbers[~np.isnan(numbers)])
    value_codes = np.where(np.isnan(numbers), -1, np.searchsorted(levels, numbers)).astype(np.int32)
    return levels, look_up(value_codes, rating.codes)


def assemble_long(
    user: EncodedColumn,
    item: EncodedColumn,
    rating: EncodedColumn,
    timestamps: Array | None,
    duplicates: str,
    source: str,
    describe_row: Callable[[int], str],
    implicit: bool = False,
    explicit_roles: Collection[str] = (),
    kinds: EventKinds | None = None,
) -> Events:
    """Build events from the columns of a long table.

    `describe_row(row)` names a row in a message. If most rows have to be skipped, the columns were
    probably inferred wrongly and an error is raised, except for the `explicit_roles`, whose columns
    the user named.
    """
    check_choice("duplicates", duplicates, DUPLICATE_RULES)
    levels, level_codes = encode_levels(_mask_nonpositive(rating) if implicit else rating)
    is_valid = (level_codes >= 0) & (user.codes >= 0) & (item.codes >= 0)
    if not len(is_valid):
        raise NoRatingsError(f"{source} holds no ratings.")
    if not is_valid.all():
        lacks_id = (user.codes < 0) | (item.codes < 0)
        is_return = (rating.values < 0)[rating.codes] & implicit & ~lacks_id
        invalid_rows = {
            "no user or no item": lacks_id,
            "a negative count, as of a return": is_return,
        }
        unrated_reason = "no count above 0" if implicit else "a missing rating"
        lacks_inferred_user = (user.codes < 0) & ("user" not in explicit_roles)
        lacks_inferred_item = (item.codes < 0) & ("item" not in explicit_roles)
        suspicious_rows = (
            lacks_inferred_user | lacks_inferred_item,
            is_return & ("rating" not in explicit_roles),
        )
        for reason, is_suspicious in zip(invalid_rows, suspicious_rows, strict=True):
            if is_suspicious.mean() > _MAX_SKIPPED_FRACTION:
                error_class = DataError if is_valid.any() or lacks_id.any() else NoRatingsError
                raise error_class(
                    f"{source}: {is_suspicious.mean():.0%} of the rows have {reason}, the first at "
                    f"{describe_row(int(is_suspicious.argmax()))}. So the columns may be wrong: "
                    f"{_COLUMN_HINT}"
                )
        if not is_valid.any():
            raise NoRatingsError(f"{source} holds no ratings.")
        skipped = invalid_rows | {unrated_reason: ~(is_valid | lacks_id | is_return)}
        summaries = [
            f"{int(mask.sum()):,} row(s) with {reason}, "
            f"the first at {describe_row(int(mask.argmax()))}"
            for reason, mask in skipped.items()
            if mask.any()
        ]
        warn(f"{source}: skipped {'; '.join(summaries)}.")
        user, item = (EncodedColumn(ids.codes[is_valid], ids.values) for ids in (user, item))
        levels, level_codes = encode_levels(
            EncodedColumn(*sort_ids(rating.codes[is_valid], rating.values))
        )
        timestamps = None if timestamps is None else timestamps[is_valid]
    user_codes, users = _sorted_encoding(user)
    item_codes, items = _sorted_encoding(item)
    events = Events(
        users, items, levels, user_codes, item_codes, level_codes, timestamps, implicit, kinds
    )
    if implicit and duplicates == "error":
        return events
    if has_repeated_pairs(events):
        source_rows = np.flatnonzero(is_valid)
        events = _resolve_duplicates(
            events, duplicates, source, lambda row: describe_row(int(source_rows[row]))
        )
    if not implicit and look_like_counts(events):
        warn(
            f"{source}: the ratings run up to {events.levels[-1]:,.0f} and look like counts. If "
            "this is a log of plays, clicks or purchases, say so with implicit=True (--implicit)."
        )
    elif not implicit:
        warn_outlier_levels(events, source)
    return events


def _sorted_encoding(ids: EncodedColumn) -> tuple[Array, pd.Index]:
    """Return the codes and values, recoded so that the values are ascending and all in use."""
    return (ids.codes, ids.values) if ids.is_sorted else sort_ids(ids.codes, ids.values)


def _mask_nonpositive(counts: EncodedColumn) -> EncodedColumn:
    """Replace counts of zero or less, which are not events, with NaN."""
    return EncodedColumn(counts.codes, counts.values.where(counts.values > 0))


def unit_counts(n_rows: int) -> EncodedColumn:
    """Return a count of 1 for each row, for a log that has no count column."""
    return EncodedColumn(np.zeros(n_rows, np.uint8), pd.Index([1.0]))


def _resolve_duplicates(
    events: Events, rule: str, source: str, describe_row: Callable[[int], str]
) -> Events:
    """Keep one rating for each user-item pair, by one of the `DUPLICATE_RULES`."""
    keys = pair_keys(events)
    if rule != "latest":
        order = np.argsort(keys, kind="stable")
    elif events.timestamps is None:
        raise DataError(
            f"{source} has no timestamps, so 'latest' cannot settle its repeats. {TIMESTAMP_HINT}"
        )
    else:
        order = np.lexsort((events.timestamps, keys))
    is_duplicate = keys[order][1:] == keys[order][:-1]
    is_conflict = is_duplicate & (np.diff(events.level_codes[order]) != 0)
    advice = f"Choose one with {format_option('duplicates', 'first, last or latest')}."
    if rule == "latest" and events.timestamps is not None:
        group = np.concatenate([[0], np.cumsum(~is_duplicate)])
        times, group_ends = events.timestamps[order], np.flatnonzero(np.append(~is_duplicate, True))
        is_conflict &= ~(times[:-1] < times[group_ends][group[:-1]])  # tied for latest, or undated
        advice = (
            f"Their times do not settle it: use {format_option('duplicates', 'first or last')}."
        )
    if rule in ("error", "latest") and is_conflict.any():
        if is_conflict.sum() > max(len(events) // 4, 10):
            advice += f" But so many suggest that the columns are in another order: {_COLUMN_HINT}"
        first_row, second_row = order[np.argmax(is_conflict) :][:2]
        raise DataError(
            f"{source}: user {format_values([events.users[events.user_codes[first_row]]])} rated "
            f"item {format_values([events.items[events.item_codes[first_row]]])} twice: "
            f"{events.values[first_row]:g} at {describe_row(first_row)} and "
            f"{events.values[second_row]:g} at {describe_row(second_row)} "
            f"({int(is_conflict.sum()):,} such conflict(s) in all). {advice}"
        )
    keep = (
        np.append(~is_duplicate, True)
        if rule in ("last", "latest")
        else np.append(True, ~is_duplicate)
    )
    deduplicated = events.take(np.sort(order[keep]))
    used_levels, level_codes = np.unique(deduplicated.level_codes, return_inverse=True)
    return replace(deduplicated, levels=deduplicated.levels[used_levels], level_codes=level_codes)


def assemble_matrix(
    users: pd.Index,
    items: pd.Index,
    user_codes: Array,
    item_codes: Array,
    rating: EncodedColumn,
    source: str,
    implicit: bool,
) -> Events:
    """Build events from a matrix's cells. Empty rows and columns keep their ids and positions."""
    for role, ids in (("user", users), ("item", items)):
        if ids.hasnans:
            raise DataError(
                f"{source}: the id of {role} {int(ids.isna().argmax()) + 1} is missing."
            )
        if ids.has_duplicates:
            raise DataError(
                f"{source}: {role} {format_values(ids[ids.duplicated()], 1)} appears twice, but a "
                "matrix has one row for each user and one column for each item."
            )
    if implicit and (n_returns := int((rating.values < 0)[rating.codes].sum())):
        warn(f"{source}: skipped {n_returns:,} cell(s) with a negative count.")
    levels, level_codes = encode_levels(_mask_nonpositive(rating) if implicit else rating)
    if not (level_codes >= 0).any():
        raise NoRatingsError(f"{source} holds no ratings.")
    events = Events(users, items, levels, user_codes, item_codes, level_codes, implicit=implicit)
    return events.take(level_codes >= 0)
