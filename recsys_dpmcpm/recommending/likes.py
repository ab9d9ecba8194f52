"""The threshold from which a rating is a like, and the probability of a like."""

import numpy as np
from scipy.special import ndtr

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_number
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError


def get_like_threshold(train: Ratings, like_at: float | None = None) -> float:
    """Return the lowest level that is a like: from `like_at`, or else the top 30% of the scale.

    In implicit feedback, every interaction is a like.
    """
    levels = train.levels
    if like_at is None:
        fraction = 0 if train.implicit else 0.7
        like_at = levels[0] + fraction * (levels[-1] - levels[0]) - 1e-9
    if check_number("like_at", like_at) > levels[-1]:
        raise InputError(f"like_at is {like_at:g}, above the highest rating, {levels[-1]:g}.")
    return float(levels[np.searchsorted(levels, like_at)])


def like_proba_from_estimates(estimates: Array, std: float, levels: Array, like_at: float) -> Array:
    """Return P(like) under a normal distribution around each estimate, with the deviation `std`.

    This lets a model without probabilities rank by the same rule as the others.
    """
    index = int(np.searchsorted(levels, like_at))
    threshold = levels[max(index - 1, 0) : index + 1].mean()
    return np.asarray(ndtr((estimates - threshold) / std))
