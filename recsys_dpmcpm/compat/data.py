"""Migrations of the ratings inside the pickles and files of earlier releases.

Up to model file 4 a log was stored as its pairs, with a separate list of events if some repeated.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, check_shape
from recsys_dpmcpm.data.ratings import Ratings, with_events


class EventList(NamedTuple):
    """A log's events as they were stored beside its pairs. Each array is (n_events,)."""

    pair_codes: Array
    counts: Array
    times: Array | None


def _event_columns(events: EventList, user_codes: Array, item_codes: Array) -> dict[str, Any]:
    """Return the columns of the table of events, given the codes of the pairs."""
    pair_codes = events.pair_codes
    levels, level_codes = np.unique(events.counts.astype(float), return_inverse=True)
    order = np.arange(len(pair_codes))
    if (np.diff(np.maximum.accumulate(pair_codes), prepend=-1) > 1).any():
        order = np.argsort(pair_codes, kind="stable")  # pairs now follow their first events
    return {
        "levels": levels,
        "user_codes": user_codes[pair_codes[order]],
        "item_codes": item_codes[pair_codes[order]],
        "level_codes": level_codes[order],
        "timestamps": None if events.times is None else events.times[order],
    }


def migrate_pickled_ratings(ratings: Ratings, state: dict[str, Any]) -> None:
    """Give `ratings`, which a pickle has built from its pairs, the events of its `state`."""
    if state.get("events") is None:
        return
    columns = _event_columns(state["events"], ratings.user_codes, ratings.item_codes)
    migrated = with_events(ratings, replace(ratings.events, **columns), ratings.levels)
    vars(ratings).update(vars(migrated))


def migrate_archive(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Update in place the ratings of a model file before 5, or of a classes file before 3."""
    # Model file 1 has no logs and no features.
    defaults = {"implicit": False, "user_features": None, "item_features": None, "kinds": None}
    header.update(defaults | header, event_levels=header["levels"])
    if "events_rows" not in arrays:
        return
    pair_codes = arrays.pop("events_rows").astype(np.int32, casting="safe")
    counts = arrays.pop("events_counts")
    times = arrays.pop("events_times") if "timestamps" in arrays else None
    for column in (counts, pair_codes if times is None else times):
        check_shape(column, (len(pair_codes),))
    n_events = np.bincount(pair_codes)
    if len(n_events) != len(arrays["user_codes"]) or not n_events.all() or not (counts > 0).all():
        raise ValueError("its events do not match its pairs")
    events = EventList(pair_codes, counts, times)
    columns = _event_columns(events, arrays["user_codes"], arrays["item_codes"])
    header["event_levels"] = columns.pop("levels").tolist()
    arrays.update({name: column for name, column in columns.items() if column is not None})
