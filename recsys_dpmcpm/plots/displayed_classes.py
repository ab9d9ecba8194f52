"""The classes that the paper's pictures show: one draw's, or the consensus of all chains."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.inference.consensus import Consensus
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM

SMALL_CLASS = 0.03  # share of users below which a class is too thin for its own label


class Shown(NamedTuple):
    ratings: Ratings
    memberships: Array  # (n_users, n_classes)
    weights: Array  # (n_classes,)
    means: Array  # (n_classes, n_items), the expected ratings
    first_number: int

    @property
    def labels(self) -> Array:
        return self.memberships.argmax(axis=1)

    def drawn_order(self) -> Array:
        """The classes, with the most generous first and the small ones last."""
        sizes = np.bincount(self.labels, minlength=len(self.weights))
        return np.lexsort((-self.means.mean(axis=1), sizes < SMALL_CLASS * sizes.sum()))

    def order_users(self) -> Array:
        """By class, and within one by leaning to a neighbour."""
        ranks = np.argsort(self.drawn_order())
        return np.lexsort((self.memberships @ ranks, ranks[self.labels]))


def of_model(model: DPMCPM) -> Shown:
    """The typical draw, numbered as in the model's own `labels_`."""
    ratings = fitted_ratings(model)
    if not isinstance(model, DPMCPM):
        raise InputError(f"This picture needs DPMCPM's or DPMPM's classes; got {model!r}.")
    means = (model.class_profiles_.to_numpy() @ model.levels_).reshape(model.n_classes_, -1)
    return Shown(ratings, model.memberships_.to_numpy(), model.class_weights_.to_numpy(), means, 0)


def of_consensus(consensus: Consensus, ratings: Ratings) -> Shown:
    """Numbered from 1 in the order drawn."""
    (weights, tables), memberships = consensus.classes(consensus.n_classes)
    means = tables[:, :, 1:] @ ratings.levels / tables[:, :, 1:].sum(axis=2)
    order = Shown(ratings, memberships, weights, means, 1).drawn_order()
    return Shown(ratings, memberships[:, order], weights[order], means[order], 1)
