"""The exposure model: how likely someone is to rate each item, from what they have rated.

A linear autoencoder of the ratings, like EASE (Steck, 2019), but of low rank, so that it needs no
items x items table. Its leading components, which are the broad tastes, get extra weight. Where
who rated what is mere noise, it falls back on popularity. The constants were chosen on validation
parts of MovieLens sets, dense subsets of them, and Douban.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from sklearn.utils.extmath import randomized_svd
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.data.ratings import Ratings

_RANKS = (128, 512)  # the lowest and the highest
_MOST_CELLS = 2**22  # of items x rank, so that a large catalogue gets a lower rank
_MAX_USER_CELLS = 2**24  # of users x rank in memory at a time
_USER_POWER = 0.25  # a rating is divided by its user's count to this power
_ITEM_POWER = 0.2  # and by its item's
_POPULARITY_POWER = 0.1  # a score is multiplied by its item's count to this power
_SHRINK_AT = 32  # the component that the ridge halves
_MOST_BROAD = 14  # the leading components that get extra weight
_ITEMS_PER_BROAD = 20
_BROAD_WEIGHT = 0.6
_POWER = 1.8  # how much would-rate counts against would-like in their product


class ExposureModel(NamedTuple):
    encoder: Array  # (n_items, rank) float32
    decoder: Array  # (rank, n_items) float32
    popularity: Array  # (n_items,) float32, the share of users who rated each item
    weights: Array  # (n_levels,) the input that a rating of each level is
    power: Array  # a scalar

    def check_shapes(self, train: Ratings) -> None:
        """Raise a ValueError unless these arrays, which are from a file, fit `train`."""
        expect_shape(self.encoder, (train.n_items, len(self.decoder)))
        expect_shape(self.decoder, self.encoder.shape[::-1])
        expect_shape(self.popularity, (train.n_items,))
        expect_shape(self.weights, train.levels.shape)

    def affinity(self, rated: sparse.csr_array) -> Array:
        """From rows of level codes plus 1. To the `power`, it is the would-rate score. It is
        positive, and meaningful within a row for the items that it lacks. (n_rows, n_items)"""
        found = self.similar(_inputs(rated, self.weights))
        # Popularity orders the items that similarity says nothing of, and is all a cold user has.
        is_cold = np.diff(rated.indptr) == 0
        found += np.float32(1e-3) * self.popularity
        found[is_cold] = self.popularity
        return found

    def similar(self, inputs: sparse.csr_array) -> Array:
        found = (inputs @ self.encoder) @ self.decoder
        return np.asarray(np.maximum(found, 0, out=found))


def _inputs(rated: sparse.csr_array, weights: Array) -> sparse.csr_array:
    cells = weights[rated.data.astype(int) - 1].astype(np.float32)
    return sparse.csr_array((cells, rated.indices, rated.indptr), rated.shape)


def _trust(scaled: sparse.csr_array, energies: Array) -> Array:
    """1 for the first component, which is popularity. For the others it runs from 0, if the second
    is no stronger than noise would make it (the Marchenko-Pastur edge), to 1 at twice that."""
    n_users, n_items = scaled.shape
    variance = ((scaled.data**2).sum() - energies[0]) / (n_users * n_items)
    edge = variance * (np.sqrt(n_users) + np.sqrt(n_items)) ** 2
    trust = np.ones_like(energies)
    trust[1:] = np.clip(energies[1:2] / max(edge, 1e-12) - 1, 0, 1)
    return trust


def _tall_svd(matrix: sparse.csr_array, rank: int) -> tuple[Array, Array]:
    """The singular values and the right vectors, (rank, n_items), with no table of all the users.

    It is subspace iteration, with ten spare directions as in scikit-learn's randomized SVD.
    """
    step = max(_MAX_USER_CELLS // rank, 1)
    blocks = [matrix[start : start + step] for start in range(0, matrix.shape[0], step)]
    shape = (matrix.shape[1], min(rank + 10, matrix.shape[1]))
    product: Any = np.random.default_rng(0).standard_normal(shape, np.float32)
    for _ in range(4):
        basis = np.ascontiguousarray(linalg.qr(product, mode="economic")[0])
        product = sum(block.T @ (block @ basis) for block in blocks)
    energies, turns = linalg.eigh(basis.T @ product)
    best = np.argsort(-energies)[:rank]
    return np.sqrt(energies[best].clip(0)), (basis @ turns[:, best]).T


def level_weights(n_levels: int) -> Array:
    return np.sqrt(np.arange(1, n_levels + 1) / n_levels)


def fit_exposure(rated: sparse.csr_array, weights: Array, most: int = _RANKS[1]) -> ExposureModel:
    """`weights` are those of the levels, and `most` is the highest rank."""
    raters = rated.sign().sum(axis=0)
    user_weights = np.maximum(np.diff(rated.indptr), 1).astype(np.float32) ** -_USER_POWER
    item_weights = np.maximum(raters, 1) ** -_ITEM_POWER
    scaled = _inputs(rated, weights)
    scaled.data *= np.repeat(user_weights, np.diff(rated.indptr)) * item_weights[rated.indices]
    rank = min(int(np.clip(_MOST_CELLS // rated.shape[1], *_RANKS)), most, *rated.shape)
    with threadpool_limits(1, "blas"):
        if rated.shape[0] * rank > _MAX_USER_CELLS:
            values, right = _tall_svd(scaled, rank)
        else:
            _, values, right = randomized_svd(scaled, rank, n_iter=2, random_state=0)
    # Shrinking by the data's own spectrum keeps one default right at every size.
    energies = values**2
    trust = _trust(scaled, energies)
    kept = trust * energies / (energies + energies[min(_SHRINK_AT, rank // 4)] + 1e-12)
    own_share = np.minimum(kept @ right**2, 1 - 1e-3)
    n_broad = min(_MOST_BROAD, rated.shape[1] / _ITEMS_PER_BROAD)
    broad = trust * _BROAD_WEIGHT / (1 + (np.arange(rank) / n_broad) ** 2)
    decoder = right * (kept[:, None] / (1 - own_share) + broad[:, None])
    return ExposureModel(
        (right.T * item_weights[:, None]).astype(np.float32, order="C"),
        (decoder * np.maximum(raters, 1) ** _POPULARITY_POWER).astype(np.float32),
        ((raters + 0.5) / (rated.shape[0] + 1)).astype(np.float32),
        weights,
        np.array(_POWER),
    )
