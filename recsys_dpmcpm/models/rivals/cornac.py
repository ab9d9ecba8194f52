"""Cornac's models, in the form of a user's own class. They run as Cornac wrote them."""

import sys
from typing import Any

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings

# Cornac's `rate` clips any score to the scale. Only these models' scores are meant as ratings.
_RATING_MODELS = {
    *("BaselineOnly", "GlobalAvg", "MF", "SVD", "PMF", "NMF", "UserKNN", "ItemKNN", "FM", "GCMC"),
    *("MCF", "SoRec", "HFT", "ConvMF", "NARRE", "HRDR"),
}


class CornacRanking:
    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, ratings: Ratings) -> None:
        rows = list(ratings.to_frame()[["user", "item", "rating"]].itertuples(False, None))
        seed = getattr(self.model, "seed", None)
        self._train = sys.modules["cornac"].data.Dataset.from_uir(rows, seed=seed)
        self.model.fit(self._train)
        self._items = np.array([self._train.iid_map.get(item, -1) for item in ratings.items])
        self._popularity = np.bincount(ratings.item_codes, minlength=ratings.n_items)

    def item_scores(self, users: Array) -> Array:
        """An item without training ratings comes last, and such a user gets the popular items."""
        rows = np.tile(self._popularity.astype(float), (len(users), 1))
        for row, user in zip(rows, users, strict=True):
            if user in self._train.uid_map:
                scores = self.model.rank(self._train.uid_map[user])[1]
                row[:] = np.append(scores, scores.min() - 1)[self._items]
        return rows


class CornacRating(CornacRanking):
    def predict(self, users: Array, items: Array) -> list[float]:
        train = self._train
        known = (
            (train.uid_map.get(u, train.num_users), train.iid_map.get(i, train.num_items))
            for u, i in zip(users, items, strict=True)
        )
        return [np.asarray(self.model.rate(*pair)).item() for pair in known]


def cornac_adapter(kind: type) -> type[CornacRanking] | None:
    cornac = sys.modules.get("cornac")  # whoever has one of its models has imported it
    if cornac is None or not issubclass(kind, cornac.models.Recommender):
        return None
    ours = {base.__name__ for base in kind.__mro__ if base.__module__.startswith("cornac.")}
    return CornacRating if ours & _RATING_MODELS else CornacRanking
