"""Guards against leaking information to a model under test, other than its training ratings."""

from dataclasses import replace
from typing import TypeVar

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import random_ranks
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.randomness import derive_seed

ModelT = TypeVar("ModelT", bound=Model)


def fit_on_copy(model: ModelT, train: Ratings) -> ModelT:
    """Fit on a copy of the ids and features, so that a model cannot alter them for the next one.

    The code arrays are read-only, and need no copy.
    """
    tables = {
        name: table.copy(deep=True)
        for name in ("users", "items", "user_features", "item_features")
        if (table := getattr(train, name)) is not None
    }
    model.fit(replace(train, **tables))
    return model


def shuffle_test_order(test: Ratings, seed: int) -> Array:
    """Return a random permutation of the test pairs, since a file may be sorted by rating."""
    return random_ranks(test, derive_seed(seed, "order")).argsort()
