"""Popularity that decays with time."""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings


def has_times(ratings: Ratings) -> bool:
    return ratings.timestamps is not None and not np.isnan(ratings.timestamps).all()


def decayed_counts(ratings: Ratings, weights: Array, half_life: float) -> Array:
    """Each item's `weights`, halved for every `half_life` of the time span that has since passed.

    An undated rating counts as the earliest.
    """
    if has_times(ratings):
        times = np.asarray(ratings.timestamps, float)
        ages = np.nanmax(times) - times
        weights = weights * 0.5 ** (np.nan_to_num(ages / (np.nanmax(ages) or 1), nan=1) / half_life)
    return np.bincount(ratings.item_codes, weights, ratings.n_items)
