"""Fold in new users: sample their parameters given each kept draw of the items and the prior."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.models.ordinal_mf.chain import new_side
from recsys_dpmcpm.models.ordinal_mf.features import build_pattern_features
from recsys_dpmcpm.models.ordinal_mf.gibbs import (
    new_scratch,
    update_side,
    update_side_batch_invariant,
)
from recsys_dpmcpm.models.ordinal_mf.posterior import Draws, user_parameters
from recsys_dpmcpm.models.ordinal_mf.state import (
    BIAS,
    ITEM_INVERSE_SCALE,
    Prior,
    Scratch,
    SideState,
    SparseRatings,
    new_prior,
)
from recsys_dpmcpm.randomness import make_rng

_UPDATES_PER_DRAW = 10
# With this many ratings, a new user's pattern features are shrunk halfway to the typical user's.
_SHRINKAGE_RATINGS = 4


class NewUsers(NamedTuple):
    """The state of some users who are being folded in, and of the items that they rated."""

    rated: SparseRatings  # whose indices are positions in `items`
    users: SideState
    items: SideState
    item_draws: Array  # those items' rows of `Draws.items`
    features: Array  # the users' rows of the design matrix
    n_steps: Array  # each user's Metropolis steps in an update
    scratch: Scratch


class FoldInSampler(NamedTuple):
    """The parts of a fitted model that folding in needs. The fields' names are stored keys."""

    draws: Draws  # without users
    n_draws: int
    basis: Array  # see `PatternFeatures`
    typical_user: Array  # its row of the design matrix; empty with newcomers="rare"
    training_counts: Array  # each training user's number of ratings
    cut_weights: Array
    seed: int

    def select_draws(self, indices: Array) -> "FoldInSampler":
        """Return a sampler with only those draws. Their number must be a multiple of `WIDTH`."""
        draws = Draws(*(np.ascontiguousarray(array[..., indices]) for array in self.draws))
        return self._replace(draws=draws, n_draws=len(indices))

    def fold_in(
        self, starts: Array, items: Array, levels: Array, batch_invariant: bool = False
    ) -> Array:
        """Return posterior draws of new users, in the form of `Draws.users`.

        User u's ratings are at `starts[u]:starts[u + 1]` in `items` and `levels`. `batch_invariant`
        is a little slower, and gives each user the draws that they would get alone.
        """
        new = self.prepare(starts, items, levels)
        n_users = len(starts) - 1
        range_args = (0, n_users, new.scratch, np.zeros(n_users))
        user_draws = aligned_zeros((n_users, *self.draws.users.shape[1:]))
        rng = make_rng(self.seed)
        update = update_side_batch_invariant if batch_invariant and n_users > 1 else update_side
        for draw in range(self.n_draws):
            args = (new.rated, new.users, new.items, self.load_draw(new, draw), True, new.n_steps)
            for seed in rng.integers(2**62, size=_UPDATES_PER_DRAW).tolist():
                update(*args, 0.0, 0.0, seed, *range_args)
            user_draws[..., draw] = user_parameters(new.users, self.rank)
        return user_draws

    @property
    def rank(self) -> int:
        return int(self.draws.items.shape[1]) - 2

    def prepare(self, starts: Array, items: Array, levels: Array) -> NewUsers:
        """Allocate the state of new users, whose ratings are given as in `fold_in`."""
        counts = np.diff(starts)
        n_levels = len(self.cut_weights) + 1
        rated_items, indices = np.unique(items, return_inverse=True)
        rated = SparseRatings(
            starts.astype(np.int64), indices.astype(np.uint32), levels.astype(np.uint8)
        )
        return NewUsers(
            rated,
            new_side(counts, self.rank, self.draws.gap_mean[:, 0], n_levels + 2),
            new_side(np.ones(len(rated_items)), self.rank, np.zeros(1), 2),
            self.draws.items[rated_items],
            self._features(starts, items),
            np.full(len(counts), 2),
            new_scratch(rated, self.rank, n_levels),
        )

    def load_draw(self, new: NewUsers, draw: int) -> Prior:
        """Set the items' parameters to those of one draw, and return the users' prior in it."""
        new.items.design[:, 1 : self.rank + 1] = new.item_draws[:, 1:-1, draw]
        new.items.lookup[:, [BIAS, ITEM_INVERSE_SCALE]] = new.item_draws[:, [0, -1], draw]
        coefficients, precision, link_mean, link_cholesky = (
            array[..., draw].copy() for array in self.draws[2:]
        )
        precision_mean = new.features @ coefficients @ precision
        return new_prior(precision, precision_mean, link_mean, link_cholesky, self.cut_weights)

    def _features(self, starts: Array, items: Array) -> Array:
        """Return the new users' rows of the design matrix."""
        counts = np.diff(starts)
        items_by_user = np.split(items, starts[1:-1])
        embeddings = np.array([self.basis[rated].sum(axis=0) for rated in items_by_user])
        features = build_pattern_features(counts, embeddings, self.training_counts)
        if len(self.typical_user):
            # A short history is more likely part of a typical user's than all of a rare user's.
            observed = features
            weight = counts / (counts + _SHRINKAGE_RATINGS)
            features = np.tile(self.typical_user, (len(counts), 1))
            pattern = features[:, : observed.shape[1]]
            pattern += weight[:, None] * (observed - pattern)
        n_absent = len(self.draws.coefficients) - features.shape[1]
        return np.pad(features, ((0, 0), (0, n_absent)))
