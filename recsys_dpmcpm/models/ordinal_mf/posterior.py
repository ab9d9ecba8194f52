"""The kept draws, and predictions averaged over them. The draw is every array's last axis."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import kernel
from recsys_dpmcpm.kernels.lanes import WIDTH, padded
from recsys_dpmcpm.models.ordinal_mf.chain import Chain
from recsys_dpmcpm.models.ordinal_mf.normal import cdf
from recsys_dpmcpm.models.ordinal_mf.state import FIRST_CUT, ITEM_INVERSE_SCALE, Side

_FLOOR = 1e-7  # float32 cannot tell smaller probabilities from 0


class Draws(NamedTuple):
    """float32, with the last axis padded to a multiple of `WIDTH`."""

    users: Array  # (n_users + 1, rank + n_levels, room): bias, factors, then the inner cut points
    items: Array  # (n_items + 1, rank + 2, room): bias, factors, then the inverse noise scale
    # The users' prior, for folding in someone new.
    coefficients: Array  # (n_features, rank + 1, room)
    precision: Array  # (rank + 1, rank + 1, room)
    gap_mean: Array  # (n_levels - 2, room)
    gap_root: Array  # (n_levels - 2, n_levels - 2, room)


def user_rows(side: Side, rank: int) -> Array:
    return np.hstack([side.vectors[:, : rank + 1], side.summary[:, FIRST_CUT + 1 : -1]])


def snapshot(chain: Chain) -> Draws:
    """The chain's present state, as one draw without the last axis."""
    prior = chain.users.vector_prior
    gaps = chain.users.shape_prior
    items = chain.items.side
    rank = len(prior.precision) - 1
    item_rows = np.column_stack(
        [items.vectors[:, : rank + 1], items.summary[:, ITEM_INVERSE_SCALE]]
    )
    # Rounding is far below the draws' own spread, and lets a model file hold them in half the room.
    return Draws(
        user_rows(chain.users.side, rank).astype(np.float16),
        item_rows.astype(np.float16),
        prior.coefficients,
        prior.precision,
        chain.users.shape_centre + gaps.coefficients[0],
        gaps.covariance_root,
    )


def compact(part: Array) -> Array:
    """As float16, if that loses nothing."""
    with np.errstate(over="ignore"):
        halved = part.astype(np.float16)
    return halved if np.array_equal(halved, part) else part


def room_for(like: Draws, n_draws: int) -> Draws:
    return Draws(*(aligned_zeros((*part.shape, padded(n_draws))) for part in like))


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
    """Fill those rows of `out`, (n_pairs, n_levels)."""
    size = item_draws.shape[1] - 1
    room = item_draws.shape[2]
    n_cuts = out.shape[1] - 1
    sums = np.empty((n_cuts + 1) * WIDTH, np.float32)
    for pair in range(first_pair, stop_pair):
        user = users[pair] * user_draws.shape[1] * room
        item = items[pair] * (size + 1) * room
        for level in range(n_cuts + 1):
            lanes.store(sums, level * WIDTH, lanes.fill(0.0))
        for at in range(0, n_draws, WIDTH):
            mean = lanes.load(user_draws, user + at) + lanes.load(item_draws, item + at)
            for place in range(at + room, at + size * room, room):
                mean += lanes.load(user_draws, user + place) * lanes.load(item_draws, item + place)
            inverse_scale = lanes.load(item_draws, item + size * room + at)
            is_kept = lanes.select_less(lanes.lane_indices(), n_draws - at, 1.0, 0.0)
            below = lanes.fill(0.0)
            for level in range(n_cuts + 1):
                up_to = lanes.fill(1.0)
                if level < n_cuts:
                    cut = lanes.load(user_draws, user + (size + level) * room + at)
                    up_to = cdf((cut - mean) * inverse_scale)
                added = lanes.maximum(up_to - below, _FLOOR) * is_kept
                lanes.store(sums, level * WIDTH, lanes.load(sums, level * WIDTH) + added)
                below = up_to
        mass = 0.0
        for level in range(n_cuts + 1):
            out[pair, level] = lanes.total(lanes.load(sums, level * WIDTH))
            mass += out[pair, level]
        for level in range(n_cuts + 1):
            out[pair, level] /= mass
