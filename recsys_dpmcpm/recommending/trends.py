"""Popularity that decays with time."""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.timestamps import period_of


def has_times(ratings: Ratings) -> bool:
    return ratings.timestamps is not None and not np.isnan(ratings.timestamps).all()


def decayed_counts(ratings: Ratings, weights: Array, half_life: float) -> Array:
    """Each item's events, halved for every `half_life` of the log's period that has since passed.

    `weights`, (n_ratings,), is what each event of a pair counts. Without times, a pair counts once.
    """
    if not has_times(ratings):
        return np.bincount(ratings.item_codes, weights, ratings.n_items)
    events, times = ratings.events, np.asarray(ratings.events.timestamps)
    decayed = weights[events.pair_codes] * 0.5 ** (period_of(times).ages(times) / half_life)
    return np.bincount(events.item_codes, decayed, ratings.n_items)
