"""Steps 2 and 3 of the paper's Algorithm 1: draw each user's class, and drop empty classes.

Given the tables and the other users' labels, a user joins a class with probability proportional to
its size without them times their likelihood in it. The size of a new class is alpha.

A user's log likelihood starts from that of an all-missing row and is corrected at the items that
the user rated, so a sweep costs (ratings + table rows) x classes, never users x items.
"""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import as_int64, helper, inline
from recsys_dpmcpm.kernels.lanes import WIDTH, Lanes
from recsys_dpmcpm.models.dpmcpm.class_tables import draw_tables
from recsys_dpmcpm.models.dpmcpm.state import (
    NEW_CLASS,
    ChainState,
    Observations,
    count_slots_in_use,
    find_free_slot,
    move_user_counts,
)


@inline
def user_log_likelihoods(data: Observations, state: ChainState, user: int, slot: int) -> Lanes:
    """Return a user's log likelihood in each class of the block that starts at `slot`."""
    log_ratios, rows = state.log_ratios, data.rows
    block_start = slot * len(data.prior)
    position, stop = as_int64(data.starts[user]), as_int64(data.starts[user + 1])
    even, odd = lanes.fill(0.0), lanes.fill(0.0)  # two sums, to hide an addition's latency
    while position + 1 < stop:
        even += lanes.load(log_ratios, block_start + rows[np.uint64(position)] * WIDTH)
        odd += lanes.load(log_ratios, block_start + rows[np.uint64(position + 1)] * WIDTH)
        position += 2
    # Row 0 is a missing row and holds zeros, so an even count needs no branch.
    leftover = rows[np.uint64(max(stop - 1, 0))] * (position < stop)
    even += lanes.load(log_ratios, block_start + leftover * WIDTH)
    return even + odd + lanes.load(state.log_all_missing, slot)


@inline
def _sizes_without_user(state: ChainState, user: int, slot: int) -> Lanes:
    """Return the sizes of a block's classes, not counting the user.

    Nothing is stored, so the processor can overlap the work on consecutive users.
    """
    return lanes.load(state.sizes, slot) - lanes.one_hot(state.labels[user] - slot)


@inline
def _draw_slot(
    data: Observations, state: ChainState, user: int, n_slots: int, uniform: float, buffer: Array
) -> int:
    """Draw a user's slot from its categorical conditional, by inverting the CDF at `uniform`."""
    if n_slots <= WIDTH:  # the common case, a single block, stays in registers
        sizes = _sizes_without_user(state, user, as_int64(0))
        log_likelihood = user_log_likelihoods(data, state, user, as_int64(0))
        log_likelihood = lanes.select_less(0.0, sizes, log_likelihood, -np.inf)
        weights = sizes * lanes.exp(log_likelihood - lanes.reduce_max(log_likelihood))
        cumulative = lanes.cumsum(weights)
        return int(lanes.count_less(cumulative, uniform * lanes.last(cumulative)))
    lane_max = lanes.fill(-np.inf)
    for slot in range(0, n_slots, WIDTH):
        log_likelihood = user_log_likelihoods(data, state, user, slot)
        sizes = _sizes_without_user(state, user, slot)
        log_likelihood = lanes.select_less(0.0, sizes, log_likelihood, -np.inf)
        lanes.store(buffer, slot, log_likelihood)
        lane_max = lanes.maximum(lane_max, log_likelihood)
    log_max, total = lanes.reduce_max(lane_max), np.float32(0)
    for slot in range(0, n_slots, WIDTH):
        likelihood = lanes.exp(lanes.load(buffer, slot) - log_max)
        weights = _sizes_without_user(state, user, slot) * likelihood
        cumulative = lanes.cumsum(weights) + total
        lanes.store(buffer, slot, cumulative)
        total = lanes.last(cumulative)
    drawn_slot = 0
    for slot in range(0, n_slots, WIDTH):
        drawn_slot += lanes.count_less(lanes.load(buffer, slot), uniform * total)
    return drawn_slot


@helper
def draw_labels(
    data: Observations, state: ChainState, first_user: int, scratch: Array, stream: Array
) -> int:
    """Draw the label of each user from `first_user` on (step 2), and return the next user.

    The loop stops early if no free slot is left. A new class gets its table at once. `scratch`
    holds `WIDTH` more values than there are slots.
    """
    labels, sizes = state.labels, state.sizes
    if find_free_slot(sizes) < 0:
        return first_user
    uniforms, buffer = scratch[:WIDTH], scratch[WIDTH:]
    n_slots = count_slots_in_use(sizes)
    for user in range(first_user, len(labels)):
        lane = (user - first_user) % WIDTH
        if lane == 0:
            lanes.store(uniforms, 0, variates.uniforms(stream))
        old_slot = as_int64(labels[user])
        new_slot = _draw_slot(data, state, user, n_slots, uniforms[lane], buffer)
        # Once in millions of draws rounding in the cumulative weights selects a free slot.
        if new_slot == old_slot or sizes[new_slot] == 0:
            continue
        is_new_class = new_slot == NEW_CLASS
        sizes[old_slot] -= 1
        if is_new_class:
            new_slot = find_free_slot(sizes)
        sizes[new_slot] += 1
        labels[user] = new_slot
        move_user_counts(data, state.counts, user, old_slot, new_slot)
        if is_new_class:
            draw_tables(data, state, new_slot // WIDTH, lanes.one_hot(new_slot % WIDTH), stream)
            n_slots = max(n_slots, new_slot + 1)
            if find_free_slot(sizes) < 0:
                return user + 1
    return len(labels)


@helper
def compact_slots(state: ChainState) -> int:
    """Move the last classes into the free slots (step 3), and return the number of classes.

    The tables are stale afterwards.
    """
    labels, sizes, counts = state.labels, state.sizes, state.counts
    while True:
        free, last = find_free_slot(sizes), count_slots_in_use(sizes) - 1
        if free < 0 or free > last:
            return last
        for row in range(counts.shape[1]):
            counts[free // WIDTH, row, free % WIDTH] = counts[last // WIDTH, row, last % WIDTH]
            counts[last // WIDTH, row, last % WIDTH] = 0
        for user in range(len(labels)):
            labels[user] = free if labels[user] == last else labels[user]
        sizes[free], sizes[last] = sizes[last], 0
