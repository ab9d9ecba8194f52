"""Histories as Blend's signals take them."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.recommending.histories import Histories
from recsys_dpmcpm.recommending.trends import has_times


def by_first_times(ratings: Ratings) -> Histories:
    """Each pair once, at its first time. Ties in time keep the order of the rows."""
    order = np.arange(len(ratings))
    if has_times(ratings):
        times = np.asarray(ratings.timestamps, float)
        order = np.argsort(np.nan_to_num(times, nan=-np.inf), kind="stable")
    pairs = ratings.item_codes[order], ratings.level_codes[order], ratings.values[order]
    return Histories.sorted(
        ratings.user_codes[order], ratings.n_users + 1, ratings.n_items, *pairs, None
    )


def faded(histories: Histories, of_levels: Array, half_life: float = np.inf) -> Array:
    """Each event's weight, halved for every `half_life` of later visits."""
    fading = 1 if half_life == np.inf else 0.5 ** (histories.visits_back / half_life)
    return np.asarray(of_levels[histories.levels] * fading, np.float32)


def as_matrix(histories: Histories, weights: Array) -> sparse.csr_array:
    """Users x items, without the weights that are too small to matter."""
    kept = weights > 0.02
    starts = np.append(0, kept.cumsum())[histories.starts]
    return sparse.csr_array(
        (weights[kept], histories.items[kept], starts), (histories.n_users, histories.n_items)
    )
