"""Simple models that any other should beat."""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.models.base import RatingModel, item_shares


class ItemMode(RatingModel):
    """Each item's own shares of the levels, whoever the user: its mode is the commonest level."""

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        self._shares = item_shares(ratings)

    def _probabilities(self, users: Array, items: Array) -> Array:
        return np.asarray(self._shares[items])
