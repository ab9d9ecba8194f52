"""What a model is handed in a benchmark, made so that it tells nothing of the test ratings."""

from dataclasses import replace
from typing import TypeVar

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import random_ranks
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.randomness import derive_seed

Fitted = TypeVar("Fitted", bound=Model)


def fit_on_copy(model: Fitted, train: Ratings) -> Fitted:
    """The codes are read-only, but a model could change the tables that the next one is given."""
    tables = {
        name: table.copy(deep=True)
        for name in ("users", "items", "user_features", "item_features")
        if (table := getattr(train, name)) is not None
    }
    model.fit(replace(train, **tables))
    return model


def asking_order(test: Ratings, seed: int) -> Array:
    """A random order of the test pairs, since a file may be sorted by rating."""
    return random_ranks(test, derive_seed(seed, "order")).argsort()
