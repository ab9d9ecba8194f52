"""What counts as liking an item, and how likely that is under a model's predictions."""

import numpy as np
from scipy.special import ndtr

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_number
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError


def liking_level(train: Ratings, like_at: float | None = None) -> float:
    """The lowest level that counts as liking: `like_at`, or else the top 30% of the scale.

    In a log without ratings, every row counts.
    """
    levels = train.levels
    if like_at is None:
        like_at = levels[0] + (0 if train.implicit else 0.7) * (levels[-1] - levels[0]) - 1e-9
    if check_number("like_at", like_at) > levels[-1]:
        raise InputError(f"like_at is {like_at:g}, above the highest rating, {levels[-1]:g}.")
    return float(levels[np.searchsorted(levels, like_at)])


def like_proba_from_estimates(
    estimates: Array, spread: float, levels: Array, like_at: float
) -> Array:
    """A normal `spread` about each lets a model without probabilities rank like the rest."""
    place = int(np.searchsorted(levels, like_at))
    edge = levels[max(place - 1, 0) : place + 1].mean()
    return np.asarray(ndtr((estimates - edge) / spread))
