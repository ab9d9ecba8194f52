"""Each user as a point whose coordinates are the main ways in which tastes differ."""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.inference.partitions import closeness
from recsys_dpmcpm.models.ordinal_mf.model import OrdinalMF, factor_draws

_DIMENSIONS = 9  # room for ten classes
_SPARE_DIMENSIONS, _POWER_STEPS = 6, 6
_USERS_AT_A_TIME = 1000


class TasteSpace:
    """The principal components of (user factors) x (item factors), averaged over the draws.

    The product does not depend on how a draw's factors are rotated. Item factors are centred, as
    a shift across all items is generosity, and items count by their number of ratings. The users x
    items product is never formed.
    """

    def __init__(self, model: OrdinalMF) -> None:
        train, (users, items) = model.ratings_, factor_draws(model)
        counts = np.bincount(train.item_codes, minlength=train.n_items)
        shares, flat = (counts / len(train)).astype(np.float32), users.reshape(len(users), -1)
        weighted = items.reshape(len(items), -1) - shares @ items.reshape(len(items), -1)
        weighted *= np.sqrt(shares)[:, None]
        shape = (len(items), _DIMENSIONS + _SPARE_DIMENSIONS)
        basis = np.random.default_rng(0).standard_normal(shape, np.float32)
        for _ in range(_POWER_STEPS):
            scores = flat @ (weighted.T @ basis)
            basis = np.linalg.svd(weighted @ (flat.T @ (scores - scores.mean(axis=0))), False)[0]
        loadings = weighted.T @ basis[:, :_DIMENSIONS]
        points = (flat @ loadings).astype(float) / users.shape[2]
        self.points = points - points.mean(axis=0)  # (n_users, n_dimensions)
        self._loadings = loadings.reshape(*users.shape[1:], -1).transpose(1, 0, 2)
        self._origins = users.mean(axis=0).T[:, None] @ self._loadings

    def memberships(self, factors: Array, centres: Array) -> Array:
        """The share of each user's draws that lie nearest to each centre."""
        found = []
        for start in range(0, len(factors), _USERS_AT_A_TIME):
            by_draw = factors[start : start + _USERS_AT_A_TIME].transpose(2, 0, 1)
            drawn = np.ascontiguousarray(by_draw) @ self._loadings - self._origins
            shares = np.eye(len(centres))[closeness(drawn, centres).argmax(axis=2)].mean(axis=0)
            # The draws of a user who is little known scatter past a class in the middle. The class
            # nearest to their mean is their own all the same, so it gets at least the top share.
            own = closeness(drawn.mean(axis=0), centres).argmax(axis=1)
            shares[np.arange(len(own)), own] = shares.max(axis=1) + 1e-9
            found.append(shares / shares.sum(axis=1, keepdims=True))
        return np.vstack(found)

    def points_of_draws(self, factors: Array, draws: slice) -> Array:
        """Where those draws alone put the users."""
        points = np.tensordot(factors[..., draws], self._loadings[draws], ([2, 1], [0, 1]))
        return np.asarray(points - points.mean(axis=0), float)
