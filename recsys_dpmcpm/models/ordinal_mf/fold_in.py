"""New users: the sampler's own user update, run against each kept draw of the items."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.models.ordinal_mf.chain import new_side
from recsys_dpmcpm.models.ordinal_mf.features import describe
from recsys_dpmcpm.models.ordinal_mf.gibbs import new_scratch, update_one_by_one, update_side
from recsys_dpmcpm.models.ordinal_mf.posterior import Draws, user_rows
from recsys_dpmcpm.models.ordinal_mf.state import BIAS, ITEM_INVERSE_SCALE, Rated, new_prior
from recsys_dpmcpm.randomness import generator

_UPDATES_PER_DRAW = 10
_GLIMPSE = 4  # a newcomer's own pattern counts half at this many ratings


class FoldInSampler(NamedTuple):
    """All that folding in needs of a fitted model."""

    draws: Draws  # without users
    n_draws: int
    basis: Array
    typical_user: Array  # its features; empty if a newcomer is taken for a rare user
    training_counts: Array  # each user's
    cut_weights: Array
    seed: int

    def of_draws(self, chosen: Array) -> "FoldInSampler":
        """With only those draws. Their number must be a multiple of `WIDTH`."""
        draws = Draws(*(np.ascontiguousarray(part[..., chosen]) for part in self.draws))
        return self._replace(draws=draws, n_draws=len(chosen))

    def fold_in(
        self, starts: Array, items: Array, levels: Array, one_by_one: bool = False
    ) -> Array:
        """The draws of users whose ratings begin at `starts`, in the form of `Draws.users`.

        `one_by_one` is a little slower, and gives each the draws that they would get alone.
        """
        draws = self.draws
        counts = np.diff(starts)
        rank = len(draws.precision) - 1
        n_levels = len(self.cut_weights) + 1
        used, places = np.unique(items, return_inverse=True)
        rated = Rated(starts.astype(np.int64), places.astype(np.uint32), levels.astype(np.uint8))
        features = self._features(starts, items)

        users = new_side(counts, rank, draws.gap_mean[:, 0], n_levels + 2)
        partners = new_side(np.ones(len(used)), rank, np.zeros(1), 2)
        item_draws = draws.items[used]
        n_steps = np.full(len(counts), 2)
        everyone = (0, len(counts), new_scratch(rated, rank, n_levels), np.zeros(len(counts)))
        found = aligned_zeros((len(counts), *draws.users.shape[1:]))
        rng = generator(self.seed)
        update = update_one_by_one if one_by_one and len(counts) > 1 else update_side
        for draw in range(self.n_draws):
            partners.design[:, 1 : rank + 1] = item_draws[:, 1:-1, draw]
            partners.summary[:, [BIAS, ITEM_INVERSE_SCALE]] = item_draws[:, [0, -1], draw]
            coefficients, precision, mean, root = (part[..., draw].copy() for part in draws[2:])
            pull = features @ coefficients @ precision
            prior = new_prior(precision, pull, mean, root, self.cut_weights)
            for seed in rng.integers(2**62, size=_UPDATES_PER_DRAW).tolist():
                update(rated, users, partners, prior, True, n_steps, 0.0, 0.0, seed, *everyone)
            found[..., draw] = user_rows(users, rank)
        return found

    def _features(self, starts: Array, items: Array) -> Array:
        counts = np.diff(starts)
        places = np.array([self.basis[own].sum(axis=0) for own in np.split(items, starts[1:-1])])
        features = describe(counts, places, self.training_counts)
        if len(self.typical_user):
            # A few ratings are rather a glimpse of a typical user than all of a rare one.
            own = features
            trust = counts / (counts + _GLIMPSE)
            features = np.tile(self.typical_user, (len(counts), 1))
            shared = features[:, : own.shape[1]]
            shared += trust[:, None] * (own - shared)
        return np.pad(features, ((0, 0), (0, len(self.draws.coefficients) - features.shape[1])))
