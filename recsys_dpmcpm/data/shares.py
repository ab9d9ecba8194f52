"""How often each level of the scale was given."""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings


def level_shares(ratings: Ratings) -> Array:
    """Each level's share of all ratings, smoothed so that none is 0. (n_levels,)"""
    counts = np.bincount(ratings.level_codes, minlength=len(ratings.levels)) + 0.5
    return np.asarray(counts / counts.sum())


def item_level_counts(ratings: Ratings) -> Array:
    """How often each item got each level. (n_items, n_levels)"""
    shape = (ratings.n_items, len(ratings.levels))
    cells = ratings.item_codes.astype(np.int64) * shape[1] + ratings.level_codes
    return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)


def item_shares(ratings: Ratings) -> Array:
    """Each item's shares of the levels, then an unknown item's. (n_items + 1, n_levels)

    One imagined rating, spread like all ratings, breaks ties and keeps every level possible.
    """
    unknown_item = np.zeros((1, len(ratings.levels)))
    counts = np.vstack([item_level_counts(ratings), unknown_item]) + level_shares(ratings)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
