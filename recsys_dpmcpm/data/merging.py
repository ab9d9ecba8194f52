"""Merging newer ratings or events into older ones, for `Ratings.append` and for a history."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.data.events import Events
from recsys_dpmcpm.data.ids import as_index, find_codes, id_text, ids_from_text
from recsys_dpmcpm.data.interactions import pair_keys
from recsys_dpmcpm.data.timestamps import (
    check_same_unit,
    estimate_period,
    is_dated,
    warn_of_outlier_times,
)


class Merged(NamedTuple):
    events: Events
    is_newer: Array  # (n_events,) whether each came from the newer table


def merge_events(older: Events, newer: Events) -> Merged:
    """Merge two tables that have the same ids and codes.

    A log keeps the events of both. Of two ratings of one pair, that with the later time is kept,
    and the newer table's if the times do not decide.
    """
    levels = np.union1d(older.levels, newer.levels)
    merged = replace(
        older,
        levels=levels,
        user_codes=np.concatenate([older.user_codes, newer.user_codes]),
        item_codes=np.concatenate([older.item_codes, newer.item_codes]),
        level_codes=np.searchsorted(levels, np.concatenate([older.values, newer.values])),
        timestamps=_concatenate_times(older, newer),
    )
    is_newer = np.arange(len(merged)) >= len(older)
    if merged.implicit:
        return Merged(merged, is_newer)
    is_current = ~_is_superseded(merged)
    return Merged(merged.take(is_current), is_newer[is_current])


def _concatenate_times(older: Events, newer: Events) -> Array | None:
    """Concatenate the timestamps, with NaN for a table that has none."""
    if older.timestamps is None and newer.timestamps is None:
        return None
    columns = [
        np.full(len(table), np.nan) if table.timestamps is None else table.timestamps
        for table in (older, newer)
    ]
    return np.concatenate(columns)


def _is_superseded(ratings: Events) -> Array:
    """Mark the earlier row of each pair that is rated twice, or the later if its time is older."""
    keys = pair_keys(ratings)
    order = np.argsort(keys, kind="stable")
    is_duplicate = keys[order[:-1]] == keys[order[1:]]
    earlier_rows, later_rows = order[:-1][is_duplicate], order[1:][is_duplicate]
    superseded = earlier_rows
    if ratings.timestamps is not None:
        is_backdated = ratings.timestamps[later_rows] < ratings.timestamps[earlier_rows]
        superseded = np.where(is_backdated, later_rows, earlier_rows)
    mask = np.zeros(len(ratings), bool)
    mask[superseded] = True
    return mask


def append_events(older: Events, newer: Events) -> Events:
    """Merge two tables that have their own ids, and warn of what does not fit together."""
    users, older_users, newer_users = _union_of_ids(older.users, newer.users)
    items, older_items, newer_items = _union_of_ids(older.items, newer.items)

    def recode(table: Events, user_codes: Array, item_codes: Array) -> Events:
        return replace(
            table,
            users=users,
            items=items,
            user_codes=user_codes[table.user_codes],
            item_codes=item_codes[table.item_codes],
        )

    check_same_unit(older.timestamps, newer.timestamps)
    merged, is_newer = merge_events(
        recode(older, older_users, older_items), recode(newer, newer_users, newer_items)
    )
    if (older.timestamps is None) != (newer.timestamps is None):
        undated = "older" if older.timestamps is None else "newer"
        warn(f"The {undated} rows have no times, so only part of the result is dated.")
    elif merged.timestamps is not None and is_dated(merged.timestamps):
        is_plausible = estimate_period(merged.timestamps).contains(merged.timestamps[is_newer])
        if not is_plausible.all():
            warn_of_outlier_times(merged.timestamps, "With the newer rows")
    lowest, highest = older.levels[0], older.levels[-1]
    off_scale = merged.levels[(merged.levels < lowest) | (merged.levels > highest)]
    if len(off_scale) and not older.implicit:
        warn(
            f"The newer ratings {format_values(off_scale)} are outside the scale so far, "
            f"{lowest:g} to {highest:g}, which now includes them."
        )
    return merged


def _union_of_ids(known: pd.Index, incoming: pd.Index) -> tuple[pd.Index, Array, Array]:
    """Return the union of the ids, and the new codes of the `known` and the `incoming` ones.

    New ids take the type of the known ones where they can. Sorted ids stay sorted, so that the
    result is what reading both tables as one would give.
    """
    codes = find_codes(incoming, known)
    added = incoming[codes < 0]
    if not len(added):
        return known, np.arange(len(known)), codes
    if known.inferred_type == "string":
        added = pd.Index(list(map(id_text, added)), dtype=known.dtype)
    elif known.dtype.kind in "iu":
        added = ids_from_text(list(map(id_text, added)))
    ids = known.append(added) if added.dtype == known.dtype else as_index([*known, *added])
    codes[codes < 0] = np.arange(len(known), len(ids))
    new_codes = np.arange(len(ids))
    if known.is_monotonic_increasing and ids.inferred_type == known.inferred_type:
        ids, new_codes = ids.sort_values(), ids.argsort().argsort()
    return ids, new_codes[: len(known)], new_codes[codes]
