"""The classes that the paper's figures show: one draw's, or the consensus of all chains."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.inference.consensus import Consensus
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM

SMALL_CLASS_SHARE = 0.03  # share of users below which a class is too thin for its own label


class DisplayedClasses(NamedTuple):
    """The users' classes and each class's expected ratings, ready to be drawn."""

    ratings: Ratings
    memberships: Array  # (n_users, n_classes)
    weights: Array  # (n_classes,)
    means: Array  # (n_classes, n_items), the expected ratings
    first_label: int  # the number shown for class 0

    @property
    def labels(self) -> Array:
        return self.memberships.argmax(axis=1)

    def class_order(self) -> Array:
        """Return the classes from the highest mean rating down, with the small ones last."""
        sizes = np.bincount(self.labels, minlength=len(self.weights))
        return np.lexsort((-self.means.mean(axis=1), sizes < SMALL_CLASS_SHARE * sizes.sum()))

    def order_users(self) -> Array:
        """Sort users by class, and within a class by their expected position among the classes."""
        ranks = np.argsort(self.class_order())
        return np.lexsort((self.memberships @ ranks, ranks[self.labels]))


def classes_from_model(model: DPMCPM) -> DisplayedClasses:
    """Return the classes of the typical draw, numbered as in the model's `labels_`."""
    ratings = fitted_ratings(model)
    if not isinstance(model, DPMCPM):
        raise InputError(f"This picture needs DPMCPM's or DPMPM's classes; got {model!r}.")
    means = (model.class_profiles_.to_numpy() @ model.levels_).reshape(model.n_classes_, -1)
    return DisplayedClasses(
        ratings, model.memberships_.to_numpy(), model.class_weights_.to_numpy(), means, 0
    )


def classes_from_consensus(consensus: Consensus, ratings: Ratings) -> DisplayedClasses:
    """Return the consensus classes, numbered from 1 in the order that they are drawn."""
    (weights, tables), memberships = consensus.classes(consensus.n_classes)
    means = tables[:, :, 1:] @ ratings.levels / tables[:, :, 1:].sum(axis=2)
    order = DisplayedClasses(ratings, memberships, weights, means, 1).class_order()
    return DisplayedClasses(ratings, memberships[:, order], weights[order], means[order], 1)
