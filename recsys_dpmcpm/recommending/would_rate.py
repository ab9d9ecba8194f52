"""How likely someone is to rate each item, from which items they have rated.

A linear autoencoder of the rated-or-not matrix, like EASE (Steck, 2019), but of low rank, so that
it needs no items x items table.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array

_RANK = 128
_USER_POWER, _ITEM_POWER, _SHRINK_AT = 0.5, 0.2, 3


class WouldRate(NamedTuple):
    encoder: Array  # (n_items, rank) float32
    decoder: Array  # (rank, n_items) float32
    popularity: Array  # (n_items,) float32, the share of users who rated each item

    def scores(self, rated: sparse.csr_array) -> Array:
        """Positive, and meaningful within a row for the items that it lacks. (n_rows, n_items)"""
        similar = np.maximum((rated @ self.encoder) @ self.decoder, 0)
        # Popularity orders the items that similarity says nothing of, and is all a stranger has.
        floor = np.where(np.diff(rated.indptr) > 0, 1e-3, 1).astype(np.float32)
        return np.asarray(similar + floor[:, None] * self.popularity)


def fit_would_rate(rated: sparse.csr_array) -> WouldRate:
    user_counts, item_counts = (np.maximum(rated.sum(axis=axis), 1) for axis in (1, 0))
    item_weights = item_counts**-_ITEM_POWER
    scaled = (
        sparse.diags_array(user_counts**-_USER_POWER) @ rated @ sparse.diags_array(item_weights)
    )
    with threadpool_limits(1, "blas"):
        _, values, right = randomized_svd(
            scaled, min(_RANK, *rated.shape), n_iter=3, random_state=0
        )
    # Shrinking by the data's own spectrum keeps one default right at every size.
    energies = values**2
    kept = energies / (energies + _SHRINK_AT * energies[len(energies) // 4] + 1e-12)
    own_share = kept @ right**2
    return WouldRate(
        (right.T * item_weights[:, None]).astype(np.float32, order="C"),
        (kept[:, None] * right / (item_weights * np.maximum(1 - own_share, 1e-3))).astype(
            np.float32
        ),
        ((rated.sum(axis=0) + 0.5) / (rated.shape[0] + 1)).astype(np.float32),
    )
