"""A log as pairs with counts, and as the events behind them."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.rows import Events, Interactions, pair_keys

Log = TypeVar("Log", bound=Interactions)


def events_of(log: Interactions) -> Events:
    """Every event, in the order of the source. A rating is one too."""
    return log.events or Events(np.arange(len(log), dtype=np.int32), log.values, log.timestamps)


def with_counts(log: Log, counts: Array) -> Log:
    """The log with these counts, which become its only levels."""
    levels, codes = np.unique(counts, return_inverse=True)
    return replace(log, levels=levels, level_codes=codes)


def as_pairs(events: Log) -> Log:
    """One row for each pair, with the sum of its counts and the time of its first event."""
    rows = pd.factorize(pair_keys(events))[0].astype(np.int32)
    firsts = np.unique(rows, return_index=True)[1]
    counts = events.values
    log = with_counts(events.take(firsts), np.bincount(rows, counts))
    if len(log) == len(events):
        return log
    log = replace(log, events=Events(rows, counts, events.timestamps))
    if events.timestamps is None:
        return log
    return replace(log, timestamps=pd.Series(events.timestamps).groupby(rows).min().to_numpy())


def as_events(log: Log) -> Log:
    """One row for each event, so that a pair may stand in several."""
    if log.events is None:
        return log
    rows, counts, times = log.events
    repeated = replace(log, events=None).take(rows)
    return replace(with_counts(repeated, counts), timestamps=times)
