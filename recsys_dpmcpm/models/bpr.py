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
from recsys_dpmcpm.kernels.lanes import WIDTH, padded
from recsys_dpmcpm.models.base import Space, log_range
from recsys_dpmcpm.models.weighted import FactorRanker
from recsys_dpmcpm.randomness import Seed


@inline
def _holds(ascending: Array, low: int, stop: int, value: int) -> bool:
    high = stop
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return bool(low < stop and ascending[low] == value)


@kernel
def _ascend(
    triples: Array,
    starts: Array,
    chosen: Array,
    users: Array,
    items: Array,
    biases: Array,
    rate: float,
    penalty: float,
) -> None:
    """A gradient step for each row of a user, an item that they chose, and any other item."""
    width = users.shape[1]
    kept = 1 - rate * penalty
    for row in range(len(triples)):
        user, good, bad = triples[row, 0], triples[row, 1], triples[row, 2]
        if _holds(chosen, starts[user], starts[user + 1], bad):
            continue
        products = lanes.fill(0.0)
        for at in range(0, width, WIDTH):
            gap = lanes.load(items, good * width + at) - lanes.load(items, bad * width + at)
            products += lanes.load(users, user * width + at) * gap
        step = rate / (1 + np.exp(lanes.total(products) + biases[good] - biases[bad]))
        for at in range(0, width, WIDTH):
            own = lanes.load(users, user * width + at)
            of_good = lanes.load(items, good * width + at)
            of_bad = lanes.load(items, bad * width + at)
            lanes.store(users, user * width + at, kept * own + step * (of_good - of_bad))
            lanes.store(items, good * width + at, kept * of_good + step * own)
            lanes.store(items, bad * width + at, kept * of_bad - step * own)
        biases[good] = kept * biases[good] + step
        biases[bad] = kept * biases[bad] - step


class BPR(FactorRanker):
    """Matrix factorization with item biases. Each of the `iterations` takes as many gradient steps
    as there are pairs in the `input`."""

    search_space: ClassVar[Space] = {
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
        rate = check_positive("learning_rate", self.learning_rate)
        given = self._training_matrix().sorted_indices()
        starts, chosen = given.indptr.astype(np.int64), given.indices.astype(np.int64)
        owners = np.repeat(np.arange(given.shape[0]), np.diff(starts))
        users, items = (self._small_factors(count, rng) for count in given.shape)
        biases = np.zeros(len(items), np.float32)
        # An item that nobody rated is no negative: the model is not meant to know of it.
        catalogue = np.unique(self.ratings_.item_codes)
        for _ in range(self.iterations if given.nnz else 0):
            pairs = rng.integers(given.nnz, size=given.nnz)
            negatives = rng.choice(catalogue, given.nnz)
            triples = np.column_stack([owners[pairs], chosen[pairs], negatives])
            _ascend(triples, starts, chosen, users, items, biases, rate, float(self.regularization))
        if not (np.abs(items) < 1e6).all():
            raise InputError(f"{self!r} diverged. Lower its learning rate.")
        return (
            np.column_stack([users[:, : self.factors], np.ones(len(users), np.float32)]),
            np.column_stack([items[:, : self.factors], biases]),
        )

    def _small_factors(self, count: int, rng: np.random.Generator) -> Array:
        factors = aligned_zeros((count, padded(self.factors)))
        factors[:, : self.factors] = rng.uniform(-0.5, 0.5, (count, self.factors)) / self.factors
        return factors

    def _fold_in(self, given: sparse.csr_array) -> Array:
        """BPR has no fold-in, so this is the mean of the users, weighted by items in common."""
        shared = (self._cached("everyone", self._training_matrix) @ given.T).toarray()[
            :, 0
        ] ** 2 + 1e-9
        return np.asarray(shared @ self._user_factors / shared.sum())
