"""The interface of a model that only ranks items."""

from typing import TYPE_CHECKING

from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.base import Model


class NotAPredictorError(InputError, AttributeError):
    """A ranker was asked for ratings."""


class Ranker(Model):
    """The base class of models that only rank items. A subclass defines `_fit` and `_score`."""

    if not TYPE_CHECKING:  # or a type checker would let any name pass

        def __getattr__(self, name: str) -> object:
            if name in ("predict", "predict_proba", "calibrate"):
                raise NotAPredictorError(
                    f"{self!r} ranks items: it does not predict ratings, and gives no "
                    "probabilities. Use recommend."
                )
            return self.__getattribute__(name)
