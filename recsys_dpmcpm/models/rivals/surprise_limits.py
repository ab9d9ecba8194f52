"""What Surprise's algorithms cannot take: some scales, and tables past the machine's memory."""

from typing import Any, NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.memory import check_memory
from recsys_dpmcpm.models.rivals.surprise_library import SymmetricAlgo, surprise

_WIDEST_FOR_GRADIENTS = 20
_TABLES = {"msd": 3, "cosine": 5, "pearson": 7, "pearson_baseline": 5}  # that a similarity keeps


class Rescaling(NamedTuple):
    """An algorithm sees `rating * factor + shift`."""

    factor: float = 1.0
    shift: float = 0.0


def rescaling_for(algorithm: Any, levels: Array) -> Rescaling:
    low, span = float(levels[0]), float(np.ptp(levels)) or 1.0
    if isinstance(algorithm, surprise.SlopeOne | surprise.CoClustering):  # these cut off fractions
        fits = (
            f for f in (1, 2, 4, 10, 100) if np.allclose(levels * f, np.round(levels * f), 0, 1e-9)
        )
        return Rescaling(next(fits, 10_000 / span))
    # Their learning rates and penalties are made for stars, and NMF takes nothing below 0.
    is_wide = np.abs(levels).max() > _WIDEST_FOR_GRADIENTS
    if (isinstance(algorithm, surprise.SVD | surprise.SVDpp) and is_wide) or (
        isinstance(algorithm, surprise.NMF) and (is_wide or low < 0)
    ):
        return Rescaling(4 / span, 1 - 4 * low / span)
    return Rescaling()


def has_square_table(algorithm: Any) -> bool:
    return isinstance(algorithm, SymmetricAlgo | surprise.SlopeOne)


def check_table_size(algorithm: Any, ratings: Ratings) -> None:
    if not has_square_table(algorithm):
        return
    is_knn, options = isinstance(algorithm, SymmetricAlgo), algorithm.sim_options
    by_user = is_knn and options.get("user_based", True)
    side = len(np.unique(ratings.user_codes if by_user else ratings.item_codes))
    n_tables = _TABLES.get(str(options.get("name", "msd")).lower(), 3) if is_knn else 2
    check_memory(
        f"{type(algorithm).__name__}'s tables of {side:,} {'users' if by_user else 'items'}",
        8 * n_tables * side**2,
        "Set sim_options.user_based=false" if by_user else "Take a subset of the items",
    )
