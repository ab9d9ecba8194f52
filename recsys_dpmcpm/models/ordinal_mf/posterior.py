"""The kept posterior draws, and the predictive probabilities averaged over them."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import kernel
from recsys_dpmcpm.kernels.lanes import WIDTH, padded_size
from recsys_dpmcpm.models.ordinal_mf.chain import Chain
from recsys_dpmcpm.models.ordinal_mf.normal import cdf
from recsys_dpmcpm.models.ordinal_mf.state import FIRST_CUT, ITEM_INVERSE_SCALE, SideState

_MIN_PROBABILITY = 1e-7  # float32 cannot tell smaller probabilities from 0


class Draws(NamedTuple):
    """Posterior draws as float32 arrays, whose names are keys in stored files.

    The last axis runs over the draws, and is padded to a multiple of `WIDTH`.
    """

    users: Array  # (n_users + 1, rank + n_levels, padded): bias, factors, inner cut points
    items: Array  # (n_items + 1, rank + 2, padded): bias, factors, then the inverse noise scale
    # The users' prior, for folding in new users. In OrdinalDPM it is of the bias alone.
    coefficients: Array  # (n_features, rank + 1, padded)
    precision: Array  # (rank + 1, rank + 1, padded)
    gap_mean: Array  # (n_levels - 2, padded), of the log gaps between cut points
    gap_root: Array  # (n_levels - 2, n_levels - 2, padded), their covariance's Cholesky factor


def user_parameters(side: SideState, rank: int) -> Array:
    """Return each user's bias, factors and inner cut points, as one draw of `Draws.users`."""
    return np.hstack([side.vectors[:, : rank + 1], side.lookup[:, FIRST_CUT + 1 : -1]])


def snapshot(chain: Chain) -> Draws:
    """Return the chain's current state as one draw, without the last axis."""
    vector_prior = chain.users.vector_prior
    link_prior = chain.users.link_prior
    items = chain.items.side
    rank = chain.users.rank
    item_rows = np.column_stack([items.vectors[:, : rank + 1], items.lookup[:, ITEM_INVERSE_SCALE]])
    # The rounding error is far below the posterior's spread, and float16 halves a model file.
    return Draws(
        user_parameters(chain.users.side, rank).astype(np.float16),
        item_rows.astype(np.float16),
        vector_prior.coefficients,
        vector_prior.precision,
        chain.users.link_centre + link_prior.coefficients[0],
        link_prior.covariance_cholesky,
    )


def store_draw(draws: Draws, chain: Chain, index: int) -> None:
    """Copy the chain's current state into `draws`, as the draw `index`."""
    for stored, array in zip(draws, snapshot(chain), strict=True):
        stored[..., index] = array


def downcast_lossless(array: Array) -> Array:
    """Return the array as float16 if that is lossless, and otherwise unchanged."""
    with np.errstate(over="ignore"):
        half = array.astype(np.float16)
    return half if np.array_equal(half, array) else array


def allocate_draws(template: Draws, n_draws: int) -> Draws:
    """Allocate `n_draws` draws with the shapes of `template`."""
    return Draws(*(aligned_zeros((*array.shape, padded_size(n_draws))) for array in template))


@kernel
def level_probabilities(
    user_draws: Array,
    item_draws: Array,
    n_draws: int,
    users: Array,
    items: Array,
    first_pair: int,
    stop_pair: int,
    out: Array,
) -> None:
    """Fill rows `first_pair` to `stop_pair` of `out`, (n_pairs, n_levels), with probabilities.

    Each is a difference of normal CDFs at the level's two cut points, averaged over the draws.
    """
    size = item_draws.shape[1] - 1
    stride = item_draws.shape[2]
    n_cuts = out.shape[1] - 1
    sums = np.empty((n_cuts + 1) * WIDTH, np.float32)
    for pair in range(first_pair, stop_pair):
        user_start = users[pair] * user_draws.shape[1] * stride
        item_start = items[pair] * (size + 1) * stride
        for level in range(n_cuts + 1):
            lanes.store(sums, level * WIDTH, lanes.fill(0.0))
        for draw in range(0, n_draws, WIDTH):
            user_bias = lanes.load(user_draws, user_start + draw)
            mean = user_bias + lanes.load(item_draws, item_start + draw)
            for offset in range(draw + stride, draw + size * stride, stride):
                user_factor = lanes.load(user_draws, user_start + offset)
                mean += user_factor * lanes.load(item_draws, item_start + offset)
            inverse_scale = lanes.load(item_draws, item_start + size * stride + draw)
            mask = lanes.select_less(lanes.lane_indices(), n_draws - draw, 1.0, 0.0)
            cdf_low = lanes.fill(0.0)
            for level in range(n_cuts + 1):
                cdf_high = lanes.fill(1.0)
                if level < n_cuts:
                    cut = lanes.load(user_draws, user_start + (size + level) * stride + draw)
                    cdf_high = cdf((cut - mean) * inverse_scale)
                proba = lanes.maximum(cdf_high - cdf_low, _MIN_PROBABILITY) * mask
                lanes.store(sums, level * WIDTH, lanes.load(sums, level * WIDTH) + proba)
                cdf_low = cdf_high
        total = 0.0
        for level in range(n_cuts + 1):
            out[pair, level] = lanes.reduce_sum(lanes.load(sums, level * WIDTH))
            total += out[pair, level]
        for level in range(n_cuts + 1):
            out[pair, level] /= total
