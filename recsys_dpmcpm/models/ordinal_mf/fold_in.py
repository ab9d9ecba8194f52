"""Someone new: the sampler's own user update, run against each kept draw of the items."""

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.models.ordinal_mf.chain import new_side
from recsys_dpmcpm.models.ordinal_mf.gibbs import new_scratch, update_side
from recsys_dpmcpm.models.ordinal_mf.posterior import Draws, user_rows
from recsys_dpmcpm.models.ordinal_mf.state import BIAS, ITEM_INVERSE_SCALE, Rated, new_prior

_UPDATES_PER_DRAW = 10


def fold_in(
    draws: Draws,
    n_draws: int,
    items: Array,
    levels: Array,
    features: Array,
    cut_weights: Array,
    rng: np.random.Generator,
) -> Array:
    """The newcomer's draws, as a `Draws.users` of one user."""
    rank, n_levels, count = len(draws.precision) - 1, len(cut_weights) + 1, len(items)
    rated = Rated(np.array([0, count]), np.arange(count, dtype=np.uint32), levels.astype(np.uint8))
    user = new_side(np.array([count]), rank, draws.gap_mean[:, 0], n_levels + 2)
    partners, item_draws = new_side(np.ones(count), rank, np.zeros(1), 2), draws.items[items]
    scratch, found = new_scratch(rated, rank, n_levels), aligned_zeros((1, *draws.users.shape[1:]))
    n_steps = np.array([2])
    for draw in range(n_draws):
        partners.design[:, 1 : rank + 1] = item_draws[:, 1:-1, draw]
        partners.summary[:, [BIAS, ITEM_INVERSE_SCALE]] = item_draws[:, [0, -1], draw]
        coefficients, precision, mean, root = (part[..., draw].copy() for part in draws[2:])
        prior = new_prior(
            precision, (features @ coefficients @ precision)[None], mean, root, cut_weights
        )
        given = (rated, user, partners, prior, True, n_steps)
        for seed in rng.integers(2**62, size=_UPDATES_PER_DRAW).tolist():
            update_side(*given, 0.0, 0.0, seed, 0, 1, scratch, np.zeros(1))
        found[..., draw] = user_rows(user, rank)
    return found
