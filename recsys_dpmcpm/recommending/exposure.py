"""The exposure model: how likely a user is to rate each item, given what they have rated.

A linear autoencoder of the ratings, like EASE (Steck, 2019), but of low rank, so that it needs no
items x items matrix. Its leading components, which are the broad tastes, get extra weight. Where
the pattern of observed ratings is only noise, it falls back on popularity. The constants were
chosen on validation splits of MovieLens sets, dense subsets of them, and Douban. The public name of
this model is "would-rate".
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from sklearn.utils.extmath import randomized_svd
from threadpoolctl import threadpool_limits

from recsys_dpmcpm.arrays import Array, check_shape
from recsys_dpmcpm.data.ratings import Ratings

_MIN_RANK = 128
_MAX_RANK = 512
_MAX_FACTOR_CELLS = 2**22  # items x rank, so that a large catalogue gets a lower rank
_MAX_USER_CELLS = 2**24  # users x rank in memory at once
_USER_POWER = 0.25  # a rating is divided by its user's count to this power
_ITEM_POWER = 0.2  # and by its item's count to this power
_POPULARITY_POWER = 0.1  # a score is multiplied by its item's count to this power
_RIDGE_COMPONENT = 32  # the ridge penalty is this component's eigenvalue, and so halves it
_MAX_LEADING = 14  # the number of leading components that get extra weight
_ITEMS_PER_LEADING = 20
_LEADING_WEIGHT = 0.6
_EXPOSURE_POWER = 1.8  # the exponent of the affinity in its product with P(like)


class ExposureModel(NamedTuple):
    """A fitted low-rank autoencoder. Its field names are keys of model files."""

    encoder: Array  # (n_items, rank) float32
    decoder: Array  # (rank, n_items) float32
    popularity: Array  # (n_items,) float32, the share of users who rated each item
    weights: Array  # (n_levels,) the autoencoder's input for a rating of each level
    power: Array  # a scalar: exposure = affinity ** power

    def check_shapes(self, train: Ratings) -> None:
        """Raise a ValueError unless these arrays, which are from a file, fit `train`."""
        check_shape(self.encoder, (train.n_items, len(self.decoder)))
        check_shape(self.decoder, self.encoder.shape[::-1])
        check_shape(self.popularity, (train.n_items,))
        check_shape(self.weights, train.levels.shape)

    def affinity(self, user_items: sparse.csr_array) -> Array:
        """Compute the users' affinity to every item, from their level codes plus 1.

        The result is (n_users, n_items) and positive. Raised to `power`, it is the exposure score.
        It is comparable only within a row, among the items that the user has not rated.
        """
        scores = self.reconstruct(_weight_by_level(user_items, self.weights))
        # Popularity breaks the ties at zero, and is all that is known for a cold-start user.
        is_cold = np.diff(user_items.indptr) == 0
        scores += np.float32(1e-3) * self.popularity
        scores[is_cold] = self.popularity
        return scores

    def reconstruct(self, inputs: sparse.csr_array) -> Array:
        """Pass `inputs` through the autoencoder, and set negative outputs to 0."""
        scores = (inputs @ self.encoder) @ self.decoder
        return np.asarray(np.maximum(scores, 0, out=scores))


def _weight_by_level(user_items: sparse.csr_array, weights: Array) -> sparse.csr_array:
    """Replace each level code plus 1 by the weight of that level."""
    data = weights[user_items.data.astype(int) - 1].astype(np.float32)
    return sparse.csr_array((data, user_items.indices, user_items.indptr), user_items.shape)


def _signal_strength(scaled: sparse.csr_array, eigenvalues: Array) -> Array:
    """Return a weight from 0 to 1 for each component, by how far the spectrum is above noise.

    The first component, which is popularity, gets 1. The others get 0 if the second eigenvalue is
    at most what noise would give (the Marchenko-Pastur edge), rising to 1 at twice that.
    """
    n_users, n_items = scaled.shape
    variance = ((scaled.data**2).sum() - eigenvalues[0]) / (n_users * n_items)
    noise_edge = variance * (np.sqrt(n_users) + np.sqrt(n_items)) ** 2
    strength = np.ones_like(eigenvalues)
    strength[1:] = np.clip(eigenvalues[1:2] / max(noise_edge, 1e-12) - 1, 0, 1)
    return strength


def _blockwise_svd(matrix: sparse.csr_array, rank: int) -> tuple[Array, Array]:
    """Compute the top singular values and right singular vectors, (rank, n_items).

    This is subspace iteration with an oversampling of ten, as in scikit-learn's randomized SVD. It
    holds no dense matrix of all the users.
    """
    block_size = max(_MAX_USER_CELLS // rank, 1)
    blocks = [matrix[start : start + block_size] for start in range(0, matrix.shape[0], block_size)]
    shape = (matrix.shape[1], min(rank + 10, matrix.shape[1]))
    product: Any = np.random.default_rng(0).standard_normal(shape, np.float32)
    for _ in range(4):
        basis = np.ascontiguousarray(linalg.qr(product, mode="economic")[0])
        product = sum(block.T @ (block @ basis) for block in blocks)
    eigenvalues, eigenvectors = linalg.eigh(basis.T @ product)
    top = np.argsort(-eigenvalues)[:rank]
    return np.sqrt(eigenvalues[top].clip(0)), (basis @ eigenvectors[:, top]).T


def level_weights(n_levels: int) -> Array:
    """Return each level's input weight, which rises with the level to 1."""
    return np.sqrt(np.arange(1, n_levels + 1) / n_levels)


def fit_exposure(
    user_items: sparse.csr_array, weights: Array, max_rank: int = _MAX_RANK
) -> ExposureModel:
    """Fit the model to a matrix of level codes plus 1. `weights` has one weight for each level."""
    n_users, n_items = user_items.shape
    user_counts, item_counts = np.diff(user_items.indptr), user_items.sign().sum(axis=0)
    user_weights = np.maximum(user_counts, 1).astype(np.float32) ** -_USER_POWER
    item_weights = np.maximum(item_counts, 1) ** -_ITEM_POWER
    scaled = _weight_by_level(user_items, weights)
    scaled.data *= np.repeat(user_weights, user_counts) * item_weights[user_items.indices]

    affordable_rank = int(np.clip(_MAX_FACTOR_CELLS // n_items, _MIN_RANK, _MAX_RANK))
    rank = min(affordable_rank, max_rank, n_users, n_items)
    with threadpool_limits(1, "blas"):
        if n_users * rank > _MAX_USER_CELLS:
            singular_values, components = _blockwise_svd(scaled, rank)
        else:
            _, singular_values, components = randomized_svd(scaled, rank, n_iter=2, random_state=0)

    # Taking the penalty from the data's spectrum keeps one default right at every size.
    eigenvalues = singular_values**2
    strength = _signal_strength(scaled, eigenvalues)
    penalty = eigenvalues[min(_RIDGE_COMPONENT, rank // 4)]
    shrinkage = strength * eigenvalues / (eigenvalues + penalty + 1e-12)
    diagonal = np.minimum(shrinkage @ components**2, 1 - 1e-3)  # each item's weight on itself
    n_leading = min(_MAX_LEADING, n_items / _ITEMS_PER_LEADING)
    leading_boost = strength * _LEADING_WEIGHT / (1 + (np.arange(rank) / n_leading) ** 2)
    decoder = components * (shrinkage[:, None] / (1 - diagonal) + leading_boost[:, None])
    return ExposureModel(
        encoder=(components.T * item_weights[:, None]).astype(np.float32, order="C"),
        decoder=(decoder * np.maximum(item_counts, 1) ** _POPULARITY_POWER).astype(np.float32),
        popularity=((item_counts + 0.5) / (n_users + 1)).astype(np.float32),
        weights=weights,
        power=np.array(_EXPOSURE_POWER),
    )
