"""Adding newer ratings or events to older ones."""

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.data.events import as_events, as_pairs
from recsys_dpmcpm.data.ids import as_index, find_codes, id_text, ids_from_text
from recsys_dpmcpm.data.rows import Interactions, pair_keys
from recsys_dpmcpm.data.timestamps import check_same_unit


def _joined_ids(known: pd.Index, others: pd.Index) -> tuple[pd.Index, Array, Array]:
    """All the ids, and the new codes of the `known` and of the `others`.

    New ids take the type of the known ones where they can. Sorted ids stay sorted, so that the
    result is what reading both tables as one would give.
    """
    codes = find_codes(others, known)
    added = others[codes < 0]
    if not len(added):
        return known, np.arange(len(known)), codes
    if known.inferred_type == "string":
        added = pd.Index(list(map(id_text, added)), dtype=known.dtype)
    elif known.dtype.kind in "iu":
        added = ids_from_text(list(map(id_text, added)))
    ids = known.append(added) if added.dtype == known.dtype else as_index([*known, *added])
    codes[codes < 0] = np.arange(len(known), len(ids))
    places = np.arange(len(ids))
    if known.is_monotonic_increasing and ids.inferred_type == known.inferred_type:
        ids, places = ids.sort_values(), ids.argsort().argsort()
    return ids, places[: len(known)], places[codes]


def _joined_times(older: Interactions, newer: Interactions) -> Array | None:
    if older.timestamps is not None and newer.timestamps is not None:
        check_same_unit(older.timestamps, newer.timestamps)
        return np.concatenate([older.timestamps, newer.timestamps])
    if older.timestamps is None and newer.timestamps is None:
        return None
    lacking = "older" if older.timestamps is None else "newer"
    warn(f"The {lacking} rows have no times, so only part of the result is dated.")
    parts = [
        np.full(len(each), np.nan) if each.timestamps is None else each.timestamps
        for each in (older, newer)
    ]
    return np.concatenate(parts)


def appended(older: Interactions, newer: Interactions, is_log: bool) -> Interactions:
    """A log keeps the events of both. Of two ratings of a pair, the newer counts."""
    older, newer = as_events(older), as_events(newer)
    users, old_users, new_users = _joined_ids(older.users, newer.users)
    items, old_items, new_items = _joined_ids(older.items, newer.items)
    levels = np.union1d(older.levels, newer.levels)
    rows = Interactions(
        users,
        items,
        levels,
        np.concatenate([old_users[older.user_codes], new_users[newer.user_codes]]),
        np.concatenate([old_items[older.item_codes], new_items[newer.item_codes]]),
        np.searchsorted(levels, np.concatenate([older.values, newer.values])),
        _joined_times(older, newer),
    )
    if is_log:
        return as_pairs(rows)
    if len(beyond := levels[(levels < older.levels[0]) | (levels > older.levels[-1])]):
        warn(
            f"The newer ratings {listed(beyond)} are outside the scale so far, "
            f"{older.levels[0]:g} to {older.levels[-1]:g}, which now includes them."
        )
    return rows.take(~_is_outdated(rows))


def _is_outdated(ratings: Interactions) -> Array:
    """Of a pair that stands twice, the earlier row, unless its time is the later."""
    keys = pair_keys(ratings)
    order = np.argsort(keys, kind="stable")
    is_twice = keys[order[:-1]] == keys[order[1:]]
    first, second = order[:-1][is_twice], order[1:][is_twice]
    if ratings.timestamps is not None:
        first = np.where(ratings.timestamps[first] > ratings.timestamps[second], second, first)
    is_outdated = np.zeros(len(ratings), bool)
    is_outdated[first] = True
    return is_outdated
