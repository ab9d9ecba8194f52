"""Embeds users by the principal components of OrdinalMF's predicted preferences."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.models.ordinal_mf.model import OrdinalMF, factor_draws
from recsys_dpmcpm.partitions import centre_scores

_N_COMPONENTS = 9  # enough to separate ten classes
_N_OVERSAMPLES = 6  # of the randomized SVD
_N_POWER_ITERATIONS = 4
_USER_BATCH_SIZE = 1000


class Projection(NamedTuple):
    """A linear map from each posterior draw's user factors to points in the embedding."""

    loadings: Array  # (n_draws, rank, n_components)
    origins: Array  # (n_draws, 1, n_components)

    def memberships(self, factors: Array, centres: Array) -> Array:
        """Return the share of each user's draws that lie nearest to each centre."""
        batches = []
        for start in range(0, len(factors), _USER_BATCH_SIZE):
            by_draw = factors[start : start + _USER_BATCH_SIZE].transpose(2, 0, 1)
            points = np.ascontiguousarray(by_draw) @ self.loadings - self.origins
            shares = np.eye(len(centres))[centre_scores(points, centres).argmax(axis=2)].mean(
                axis=0
            )
            # The draws of a user with few ratings scatter past a class in the middle. The class
            # nearest to their mean is still the best label, so it gets at least the top share.
            nearest = centre_scores(points.mean(axis=0), centres).argmax(axis=1)
            shares[np.arange(len(nearest)), nearest] = shares.max(axis=1) + 1e-9
            batches.append(shares / shares.sum(axis=1, keepdims=True))
        return np.vstack(batches)

    def points(self, factors: Array, draws: slice = slice(None)) -> Array:
        """Return the users' mean points over those draws, centred. (n_users, n_components)"""
        loadings = self.loadings[draws]
        sums = np.tensordot(factors[..., draws], loadings, ([2, 1], [0, 1])).astype(float)
        return np.asarray((sums - sums.mean(axis=0)) / len(loadings))


def fit_projection(model: OrdinalMF) -> Projection:
    """Fit a PCA to (user factors) x (item factors), averaged over the draws, by randomized SVD.

    The product does not depend on how a draw's factors are rotated. Item factors are centred, as
    a shift across all items is a user bias, and items are weighted by their number of ratings. The
    users x items product is never formed.
    """
    train = model.ratings_
    users, items = factor_draws(model)
    item_counts = np.bincount(train.item_codes, minlength=train.n_items)
    item_weights = (item_counts / len(train)).astype(np.float32)
    user_matrix = users.reshape(len(users), -1)
    item_matrix = items.reshape(len(items), -1)
    item_matrix = (item_matrix - item_weights @ item_matrix) * np.sqrt(item_weights)[:, None]
    shape = (len(items), _N_COMPONENTS + _N_OVERSAMPLES)
    basis = np.random.default_rng(0).standard_normal(shape, np.float32)
    for _ in range(_N_POWER_ITERATIONS):
        scores = user_matrix @ (item_matrix.T @ basis)
        basis = np.linalg.svd(
            item_matrix @ (user_matrix.T @ (scores - scores.mean(axis=0))), False
        )[0]
    loadings = (item_matrix.T @ basis[:, :_N_COMPONENTS]).reshape(*users.shape[1:], -1)
    loadings = loadings.transpose(1, 0, 2)
    return Projection(loadings, users.mean(axis=0).T[:, None] @ loadings)
