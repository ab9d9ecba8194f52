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
from recsys_dpmcpm.models.ordinal_mf.state import BIAS, ITEM_INVERSE_SCALE, SparseRatings, new_prior
from recsys_dpmcpm.randomness import make_rng

_UPDATES_PER_DRAW = 10
# With this many ratings, a new user's pattern features are shrunk halfway to the typical user's.
_SHRINKAGE_RATINGS = 4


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
        draws = self.draws
        counts = np.diff(starts)
        rank = len(draws.precision) - 1
        n_levels = len(self.cut_weights) + 1
        rated_items, indices = np.unique(items, return_inverse=True)
        rated = SparseRatings(
            starts.astype(np.int64), indices.astype(np.uint32), levels.astype(np.uint8)
        )
        features = self._features(starts, items)

        user_side = new_side(counts, rank, draws.gap_mean[:, 0], n_levels + 2)
        item_side = new_side(np.ones(len(rated_items)), rank, np.zeros(1), 2)
        item_draws = draws.items[rated_items]
        n_steps = np.full(len(counts), 2)
        scratch = new_scratch(rated, rank, n_levels)
        range_args = (0, len(counts), scratch, np.zeros(len(counts)))
        user_draws = aligned_zeros((len(counts), *draws.users.shape[1:]))
        rng = make_rng(self.seed)
        update = update_side_batch_invariant if batch_invariant and len(counts) > 1 else update_side
        for draw in range(self.n_draws):
            item_side.design[:, 1 : rank + 1] = item_draws[:, 1:-1, draw]
            item_side.lookup[:, [BIAS, ITEM_INVERSE_SCALE]] = item_draws[:, [0, -1], draw]
            coefficients, precision, link_mean, link_cholesky = (
                array[..., draw].copy() for array in draws[2:]
            )
            precision_mean = features @ coefficients @ precision
            prior = new_prior(precision, precision_mean, link_mean, link_cholesky, self.cut_weights)
            for seed in rng.integers(2**62, size=_UPDATES_PER_DRAW).tolist():
                update(
                    rated, user_side, item_side, prior, True, n_steps, 0.0, 0.0, seed, *range_args
                )
            user_draws[..., draw] = user_parameters(user_side, rank)
        return user_draws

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
