"""What counts as liking an item, and how likely that is under a model's predictions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_number
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError

INPUTS = ("likes", "rated", "ratings")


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


def weighted(rated: sparse.csr_array, train: Ratings, kind: str, like_at: float | None) -> Any:
    """What a ranker learns from: 1 for each of the "likes", 1 for all that was "rated", or the
    "ratings" as weights up to 1. Counts are taken by their logarithm."""
    levels = train.levels
    if check_choice("input", kind, INPUTS) == "ratings":
        values = np.log1p(levels) if train.implicit else levels + (1 - levels[0]) * (levels[0] <= 0)
    else:
        values = levels >= (liking_level(train, like_at) if kind == "likes" else levels[0])
    weights = sparse.csr_array(rated, dtype=float, copy=True)
    weights.data = (values / values[-1])[rated.data.astype(int) - 1]
    weights.eliminate_zeros()
    return weights


def liking_of_estimates(train: Ratings, like_at: float) -> Callable[[Array], Array]:
    """A normal spread about the estimate lets a model without probabilities rank like the rest."""
    place, spread = int(np.searchsorted(train.levels, like_at)), train.values.std() or 1.0
    edge = train.levels[max(place - 1, 0) : place + 1].mean()
    return lambda estimates: ndtr((estimates - edge) / spread)
