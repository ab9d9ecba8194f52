"""Popularity that decays with time."""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.timestamps import estimate_period


def has_times(ratings: Ratings) -> bool:
    """Whether at least one interaction has a timestamp."""
    return ratings.timestamps is not None and not np.isnan(ratings.timestamps).all()


def decayed_counts(ratings: Ratings, weights: Array, half_life: float) -> Array:
    """Count each item's events with exponential decay. `half_life` is a share of the time span.

    `weights`, (n_ratings,), is the weight of each event of a pair. Without times, a pair counts
    once.
    """
    if not has_times(ratings):
        return np.bincount(ratings.item_codes, weights, ratings.n_items)
    events, times = ratings.events, np.asarray(ratings.events.timestamps)
    decayed = weights[events.pair_codes] * 0.5 ** (estimate_period(times).ages(times) / half_life)
    return np.bincount(events.item_codes, decayed, ratings.n_items)
