"""Our models as Surprise algorithms, for its cross_validate, GridSearchCV and dump."""

from collections.abc import Hashable, Iterable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.models.ordinal_dpm.model import OrdinalDPM
from recsys_dpmcpm.models.ordinal_mf.model import OrdinalMF
from recsys_dpmcpm.models.predictor import Predictor, estimates_by_code
from recsys_dpmcpm.models.registry import make_model
from recsys_dpmcpm.models.third_party.surprise_library import surprise

__all__ = ["DPMCPMAlgo", "OrdinalDPMAlgo", "OrdinalMFAlgo"]


class _Algo(surprise.AlgoBase):
    """The base class that gives a `Predictor` the methods of a Surprise algorithm."""

    _model_class: ClassVar[type[Predictor]]

    def __init__(self, **params: object) -> None:
        super().__init__()
        self.model: Any = make_model(self._model_class, params)

    def fit(self, trainset: surprise.Trainset) -> Self:
        super().fit(trainset)
        users = pd.Series([trainset.to_raw_uid(user) for user in trainset.all_users()])
        items = pd.Series([trainset.to_raw_iid(item) for item in trainset.all_items()])
        frame = pd.DataFrame(trainset.all_ratings(), columns=["user", "item", "rating"])
        frame["user"], frame["item"] = users.array[frame["user"]], items.array[frame["item"]]
        train = self.model.fit(Ratings.from_frame(frame)).ratings_
        self._codes = find_codes(users, train.users), find_codes(items, train.items)
        return self

    def estimate(self, u: int | str, i: int | str) -> tuple[float, dict[str, bool]]:
        """Predict one rating from Surprise's inner ids, in which an unknown id is a string."""
        user, item = (
            -1 if isinstance(inner, str) else codes[inner]
            for inner, codes in zip((u, i), self._codes, strict=True)
        )
        estimates = estimates_by_code(self.model, np.array([user]), np.array([item]))
        return float(estimates[0]), _details(user, item)

    def predict(
        self,
        uid: Hashable,
        iid: Hashable,
        r_ui: float | None = None,
        clip: bool = True,
        verbose: bool = False,
    ) -> surprise.Prediction:
        """Predict one rating. A mean of levels lies within the scale, so `clip` has no effect."""
        return self.test([(uid, iid, r_ui)], verbose)[0]

    def test(
        self, testset: Iterable[tuple[Hashable, Hashable, float | None]], verbose: bool = False
    ) -> list[surprise.Prediction]:
        rows = list(testset)
        train = fitted_ratings(self.model)
        users = find_codes([row[0] for row in rows], train.users)
        items = find_codes([row[1] for row in rows], train.items)
        estimates = estimates_by_code(self.model, users, items)
        results = zip(rows, estimates.tolist(), users.tolist(), items.tolist(), strict=True)
        predictions = [
            surprise.Prediction(*row, mean, _details(user, item))
            for row, mean, user, item in results
        ]
        if verbose:
            print(*predictions, sep="\n")
        return predictions


def _details(user: int, item: int) -> dict[str, bool]:
    return {"was_impossible": False, "unknown_user": bool(user < 0), "unknown_item": bool(item < 0)}


class DPMCPMAlgo(_Algo):
    """`DPMCPM` as a Surprise algorithm, with Surprise's `fit`, `predict` and `test`.

    The fitted model is its attribute `model`, which takes the raw ids. An unknown user or item gets
    the model's prior, and is marked in the prediction's details.

    Parameters
    ----------
    **params
        Those of `DPMCPM`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> from surprise import Dataset, Reader
    >>> from recsys_dpmcpm.integrations.surprise import DPMCPMAlgo
    >>> frame = rd.Ratings.from_matrix([[5, 1], [4, 2]]).to_frame()
    >>> trainset = Dataset.load_from_df(frame, Reader()).build_full_trainset()
    >>> 1 < DPMCPMAlgo(random_state=0).fit(trainset).predict(0, 1).est < 5
    True
    """

    _model_class = DPMCPM


class OrdinalMFAlgo(_Algo):
    """`OrdinalMF` as a Surprise algorithm, with Surprise's `fit`, `predict` and `test`.

    The fitted model is its attribute `model`, which takes the raw ids. An unknown user or item gets
    the model's prior, and is marked in the prediction's details.

    Parameters
    ----------
    **params
        Those of `OrdinalMF`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> from surprise import Dataset, Reader
    >>> from recsys_dpmcpm.integrations.surprise import OrdinalMFAlgo
    >>> frame = rd.Ratings.from_matrix([[5, 1], [4, 2]]).to_frame()
    >>> trainset = Dataset.load_from_df(frame, Reader()).build_full_trainset()
    >>> 1 < OrdinalMFAlgo(random_state=0).fit(trainset).predict(0, 1).est < 5
    True
    """

    _model_class = OrdinalMF


class OrdinalDPMAlgo(_Algo):
    """`OrdinalDPM` as a Surprise algorithm, with Surprise's `fit`, `predict` and `test`.

    The fitted model is its attribute `model`, which takes the raw ids. An unknown user or item gets
    the model's prior, and is marked in the prediction's details.

    Parameters
    ----------
    **params
        Those of `OrdinalDPM`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> from surprise import Dataset, Reader
    >>> from recsys_dpmcpm.integrations.surprise import OrdinalDPMAlgo
    >>> frame = rd.Ratings.from_matrix([[5, 1], [4, 2]]).to_frame()
    >>> trainset = Dataset.load_from_df(frame, Reader()).build_full_trainset()
    >>> 1 < OrdinalDPMAlgo(random_state=0).fit(trainset).predict(0, 1).est < 5
    True
    """

    _model_class = OrdinalDPM
