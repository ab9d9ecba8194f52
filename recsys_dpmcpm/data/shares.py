"""The frequencies of the rating levels, overall and for each item."""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings


def level_shares(ratings: Ratings) -> Array:
    """Return each level's relative frequency, smoothed so that none is 0. (n_levels,)"""
    counts = np.bincount(ratings.level_codes, minlength=len(ratings.levels)) + 0.5
    return np.asarray(counts / counts.sum())


def item_level_counts(ratings: Ratings) -> Array:
    """Count each item's ratings at each level. (n_items, n_levels)"""
    shape = (ratings.n_items, len(ratings.levels))
    flat_index = ratings.item_codes.astype(np.int64) * shape[1] + ratings.level_codes
    return np.bincount(flat_index, minlength=shape[0] * shape[1]).reshape(shape)


def item_shares(ratings: Ratings) -> Array:
    """Return each item's distribution of levels, then an unknown item's. (n_items + 1, n_levels)

    One pseudo-rating with the overall distribution breaks ties and keeps every level possible.
    """
    unknown_item = np.zeros((1, len(ratings.levels)))
    counts = np.vstack([item_level_counts(ratings), unknown_item]) + level_shares(ratings)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
