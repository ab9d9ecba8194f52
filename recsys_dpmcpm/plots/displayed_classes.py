"""The classes that the paper's figures show, which are the consensus of a model's posterior."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.class_models.base import ClassModel

SMALL_CLASS_SHARE = 0.03  # share of users below which a class is too thin for its own label


class DisplayedClasses(NamedTuple):
    """The users' classes and each class's expected ratings. Class 0 is shown as class 1."""

    ratings: Ratings
    memberships: Array  # (n_users, n_classes)
    weights: Array  # (n_classes,)
    means: Array  # (n_classes, n_items), the expected ratings

    @property
    def labels(self) -> Array:
        return self.memberships.argmax(axis=1)

    def class_order(self) -> Array:
        """Return the classes from the highest mean rating down, with the small ones last."""
        return np.lexsort((-self.means.mean(axis=1), self.weights < SMALL_CLASS_SHARE))

    def order_users(self) -> Array:
        """Sort users by class, and within a class by their expected position among the classes."""
        ranks = np.argsort(self.class_order())
        return np.lexsort((self.memberships @ ranks, ranks[self.labels]))

    def user_table(self) -> pd.DataFrame:
        """Tabulate each user's class and its probability."""
        proba = self.memberships.max(axis=1).round(6)
        return pd.DataFrame(
            {"user": self.ratings.users, "class": self.labels + 1, "probability": proba}
        )


def classes_from_model(model: ClassModel) -> DisplayedClasses:
    ratings = fitted_ratings(model)
    if not isinstance(model, ClassModel):
        raise InputError(
            f"This picture needs DPMCPM's or DPMPM's classes, or OrdinalDPM's; got {model!r}."
        )
    posterior = model.posterior()
    proba = posterior.profiles["probability"].to_numpy()
    means = proba.reshape(-1, ratings.n_items, len(ratings.levels)) @ ratings.levels
    weights = np.bincount(posterior.labels - 1) / ratings.n_users
    return DisplayedClasses(ratings, posterior.memberships.to_numpy(), weights, means)
