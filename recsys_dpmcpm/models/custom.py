"""A user's own small class behind our interface."""

import copy
import inspect
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.randomness import Seed, global_seed


class CustomModel(Predictor):
    """Wraps a class or object with `fit(ratings)` and `predict(users, items)`.

    `predict` gets arrays of the caller's ids, with None for an id that is not in the ratings.
    """

    has_probabilities: ClassVar[bool] = False

    def __init__(
        self, model: Any, params: dict[str, Any] | None = None, random_state: Seed = None
    ) -> None:
        self.model = model
        self.params = params
        self.random_state = random_state

    @classmethod
    def checked(cls, model: Any, params: dict[str, Any]) -> "CustomModel":
        if not all(callable(getattr(model, name, None)) for name in ("fit", "predict")):
            raise InputError(
                f"{model!r} is not a model: it needs fit(ratings) and predict(users, items)."
            )
        if params and not isinstance(model, type):
            raise InputError(f"Parameters need the model's class, not the instance {model!r}.")
        return cls(model, params or None)

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        with global_seed(self._seed):
            if isinstance(self.model, type):
                takes_seed = "random_state" in inspect.signature(self.model).parameters
                seed = {"random_state": self._seed} if takes_seed else {}
                self.model_ = self.model(**seed | (self.params or {}))
            else:
                self.model_ = copy.deepcopy(self.model)
            self.model_.fit(ratings)

    def _state(self) -> dict[str, Array]:
        raise InputError(f"{self!r} cannot be saved: a model file holds no code.")

    def _estimates(self, users: Array, items: Array) -> Array:
        def ids(codes: Array, known: pd.Index) -> Array:
            if (codes < 0).any():
                known = pd.Index([*known, None], dtype=object)
            return np.asarray(known)[codes]

        with global_seed(self._seed):
            said = self.model_.predict(
                ids(users, self.ratings_.users), ids(items, self.ratings_.items)
            )
        estimates = np.asarray(said, float)
        if estimates.shape != users.shape:
            raise InputError(
                f"{type(self.model_).__name__}.predict must give one rating a pair: "
                f"{len(users):,} were asked for, and it gave shape {estimates.shape}."
            )
        return estimates
