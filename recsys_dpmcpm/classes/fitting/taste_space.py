"""Each user as a point whose coordinates are the main ways in which tastes differ."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.inference.partitions import closeness
from recsys_dpmcpm.models.ordinal_mf.model import OrdinalMF, factor_draws

_DIMENSIONS = 9  # room for ten classes
_SPARE_DIMENSIONS = 6  # the oversampling of a randomized SVD
_POWER_STEPS = 4
_USERS_AT_A_TIME = 1000


class Projection(NamedTuple):
    """From each draw's user factors to points."""

    loadings: Array  # (n_draws, rank, n_dimensions)
    origins: Array  # (n_draws, 1, n_dimensions)

    def memberships(self, factors: Array, centres: Array) -> Array:
        """The share of each user's draws that lie nearest to each centre."""
        found = []
        for start in range(0, len(factors), _USERS_AT_A_TIME):
            by_draw = factors[start : start + _USERS_AT_A_TIME].transpose(2, 0, 1)
            drawn = np.ascontiguousarray(by_draw) @ self.loadings - self.origins
            shares = np.eye(len(centres))[closeness(drawn, centres).argmax(axis=2)].mean(axis=0)
            # The draws of a user who is little known scatter past a class in the middle. The class
            # nearest to their mean is their own all the same, so it gets at least the top share.
            own = closeness(drawn.mean(axis=0), centres).argmax(axis=1)
            shares[np.arange(len(own)), own] = shares.max(axis=1) + 1e-9
            found.append(shares / shares.sum(axis=1, keepdims=True))
        return np.vstack(found)

    def points(self, factors: Array, draws: slice = slice(None)) -> Array:
        """Where those draws put the users on average. (n_users, n_dimensions)"""
        loadings = self.loadings[draws]
        sums = np.tensordot(factors[..., draws], loadings, ([2, 1], [0, 1])).astype(float)
        return np.asarray((sums - sums.mean(axis=0)) / len(loadings))


def taste_projection(model: OrdinalMF) -> Projection:
    """Onto the principal components of (user factors) x (item factors), averaged over the draws.

    The product does not depend on how a draw's factors are rotated. Item factors are centred, as
    a shift across all items is generosity, and items count by their number of ratings. The users x
    items product is never formed.
    """
    train = model.ratings_
    users, items = factor_draws(model)
    shares = (np.bincount(train.item_codes, minlength=train.n_items) / len(train)).astype(
        np.float32
    )
    of_users = users.reshape(len(users), -1)
    of_items = items.reshape(len(items), -1)
    of_items = (of_items - shares @ of_items) * np.sqrt(shares)[:, None]
    shape = (len(items), _DIMENSIONS + _SPARE_DIMENSIONS)
    basis = np.random.default_rng(0).standard_normal(shape, np.float32)
    for _ in range(_POWER_STEPS):
        scores = of_users @ (of_items.T @ basis)
        basis = np.linalg.svd(of_items @ (of_users.T @ (scores - scores.mean(axis=0))), False)[0]
    loadings = (of_items.T @ basis[:, :_DIMENSIONS]).reshape(*users.shape[1:], -1)
    loadings = loadings.transpose(1, 0, 2)
    return Projection(loadings, users.mean(axis=0).T[:, None] @ loadings)
