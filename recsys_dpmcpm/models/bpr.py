"""Bayesian personalized ranking (Rendle et al., 2009).

The `implicit` library draws its negative items by popularity, which teaches the model to ignore
popularity and costs much of its NDCG. Here they are drawn uniformly, as in the paper and in Cornac.
"""

from typing import ClassVar

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.checks import check_positive
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import inline, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH, padded_size
from recsys_dpmcpm.models.base import SearchSpace, log_range
from recsys_dpmcpm.models.weighted import FactorRanker
from recsys_dpmcpm.randomness import Seed


@inline
def _contains(sorted_values: Array, low: int, stop: int, value: int) -> bool:
    """Whether `sorted_values[low:stop]` contains `value`, by binary search."""
    high = stop
    while low < high:
        middle = (low + high) // 2
        if sorted_values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return bool(low < stop and sorted_values[low] == value)


@kernel
def _sgd_epoch(
    triples: Array,
    indptr: Array,
    indices: Array,
    user_factors: Array,
    item_factors: Array,
    item_biases: Array,
    learning_rate: float,
    regularization: float,
) -> None:
    """Take a gradient step for each triple of a user, a positive item and a negative item.

    `indptr` and `indices` are the CSR matrix of positives. A negative that is in it is skipped.
    """
    width = user_factors.shape[1]
    decay = 1 - learning_rate * regularization
    for row in range(len(triples)):
        user, positive, negative = triples[row, 0], triples[row, 1], triples[row, 2]
        if _contains(indices, indptr[user], indptr[user + 1], negative):
            continue
        products = lanes.fill(0.0)
        for offset in range(0, width, WIDTH):
            q_positive = lanes.load(item_factors, positive * width + offset)
            q_negative = lanes.load(item_factors, negative * width + offset)
            products += lanes.load(user_factors, user * width + offset) * (q_positive - q_negative)
        margin = lanes.reduce_sum(products) + item_biases[positive] - item_biases[negative]
        step = learning_rate / (1 + np.exp(margin))
        for offset in range(0, width, WIDTH):
            p_user = lanes.load(user_factors, user * width + offset)
            q_positive = lanes.load(item_factors, positive * width + offset)
            q_negative = lanes.load(item_factors, negative * width + offset)
            difference = q_positive - q_negative
            lanes.store(user_factors, user * width + offset, decay * p_user + step * difference)
            lanes.store(item_factors, positive * width + offset, decay * q_positive + step * p_user)
            lanes.store(item_factors, negative * width + offset, decay * q_negative - step * p_user)
        item_biases[positive] = decay * item_biases[positive] + step
        item_biases[negative] = decay * item_biases[negative] - step


class BPR(FactorRanker):
    """Matrix factorization with item biases, fitted to the pairwise BPR loss.

    Each of the `iterations` takes as many gradient steps as there are pairs in the `input`.
    """

    search_space: ClassVar[SearchSpace] = {
        "factors": log_range(16, 128),
        "learning_rate": log_range(0.005, 0.1),
        "regularization": log_range(0.001, 0.1),
        "iterations": log_range(50, 400),
        "input": ["likes", "rated"],
    }

    def __init__(
        self,
        *,
        factors: int = 100,
        learning_rate: float = 0.05,
        regularization: float = 0.01,
        iterations: int = 100,
        input: str = "likes",
        like_at: float | None = None,
        random_state: Seed = None,
    ) -> None:
        self.factors = factors
        self.learning_rate = learning_rate
        self.regularization = regularization
        self.iterations = iterations
        self.input = input
        self.like_at = like_at
        self.random_state = random_state

    def _factorize(self, rng: np.random.Generator) -> tuple[Array, Array]:
        learning_rate = check_positive("learning_rate", self.learning_rate)
        user_items = self._training_matrix().sorted_indices()
        indptr, indices = user_items.indptr.astype(np.int64), user_items.indices.astype(np.int64)
        user_rows = np.repeat(np.arange(user_items.shape[0]), np.diff(indptr))
        user_factors, item_factors = (self._init_factors(count, rng) for count in user_items.shape)
        item_biases = np.zeros(len(item_factors), np.float32)
        # Only rated items are sampled as negatives, since the others are unknown at training time.
        catalogue = np.unique(self.ratings_.item_codes)
        for _ in range(self.iterations if user_items.nnz else 0):
            pairs = rng.integers(user_items.nnz, size=user_items.nnz)
            negatives = rng.choice(catalogue, user_items.nnz)
            triples = np.column_stack([user_rows[pairs], indices[pairs], negatives])
            _sgd_epoch(
                triples,
                indptr,
                indices,
                user_factors,
                item_factors,
                item_biases,
                learning_rate,
                float(self.regularization),
            )
        if not (np.abs(item_factors) < 1e6).all():
            raise InputError(f"{self!r} diverged. Lower its learning rate.")
        return (
            np.column_stack(
                [user_factors[:, : self.factors], np.ones(len(user_factors), np.float32)]
            ),
            np.column_stack([item_factors[:, : self.factors], item_biases]),
        )

    def _init_factors(self, count: int, rng: np.random.Generator) -> Array:
        factors = aligned_zeros((count, padded_size(self.factors)))
        factors[:, : self.factors] = rng.uniform(-0.5, 0.5, (count, self.factors)) / self.factors
        return factors

    def _fold_in(self, user_items: sparse.csr_array) -> Array:
        """Average the users' factors, weighted by items in common. BPR has no true fold-in."""
        overlap = (self._cached("training matrix", self._training_matrix) @ user_items.T).toarray()[
            :, 0
        ] ** 2 + 1e-9
        return np.asarray(overlap @ self._user_factors / overlap.sum())
