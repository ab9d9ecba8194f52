"""The interface of a model that only ranks items."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.recommending.lists import Lists, Request, best_of


class NotAPredictorError(InputError, AttributeError):
    """A ranker was asked for ratings."""


class Ranker(Model):
    """A subclass defines `_fit` and `_item_scores`."""

    def _item_scores(self, users: Array, rated: sparse.csr_array) -> Array:
        """`rated` holds the users' level codes plus 1. (n_users, n_items)"""
        raise NotImplementedError

    def _best(self, users: Array, rated: sparse.csr_array, request: Request) -> Lists:
        scores = self._item_scores(users, rated)
        return best_of(request.barring(np.require(scores, requirements="W"), rated), request)

    if not TYPE_CHECKING:  # or a type checker would let any name pass

        def __getattr__(self, name: str) -> object:
            if name in ("predict", "predict_proba", "calibrate"):
                raise NotAPredictorError(
                    f"{self!r} ranks items: it does not predict ratings, and gives no "
                    "probabilities. Use recommend."
                )
            return self.__getattribute__(name)
