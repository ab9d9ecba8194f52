"""Steps 2 and 3 of the paper's Algorithm 1.

A user's score for a class starts from the class's all-missing total and is corrected at the cells
that the user rated, so a sweep costs (ratings + table rows) x classes, never users x items.
"""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import as_int64, helper, inline
from recsys_dpmcpm.kernels.lanes import WIDTH, Lanes
from recsys_dpmcpm.models.dpmcpm.class_tables import draw_tables
from recsys_dpmcpm.models.dpmcpm.state import (
    NEW_CLASS,
    Classes,
    Observations,
    free_slot,
    move_user,
    slots_in_use,
)


@inline
def class_scores(data: Observations, classes: Classes, user: int, slot: int) -> Lanes:
    """A user's log likelihood in the block of classes that starts at `slot`."""
    table, rows, origin = classes.table, data.rows, slot * len(data.prior)
    position, stop = as_int64(data.starts[user]), as_int64(data.starts[user + 1])
    even, odd = lanes.fill(0.0), lanes.fill(0.0)  # two sums, to hide an addition's latency
    while position + 1 < stop:
        even += lanes.load(table, origin + rows[np.uint64(position)] * WIDTH)
        odd += lanes.load(table, origin + rows[np.uint64(position + 1)] * WIDTH)
        position += 2
    # Row 0 is a missing row and holds zeros, so an even count needs no branch.
    leftover = rows[np.uint64(max(stop - 1, 0))] * (position < stop)
    even += lanes.load(table, origin + leftover * WIDTH)
    return even + odd + lanes.load(classes.base, slot)


@inline
def _others(classes: Classes, user: int, slot: int) -> Lanes:
    """A block's sizes without the user. Nothing is stored, so users overlap in the pipeline."""
    return lanes.load(classes.sizes, slot) - lanes.one_hot(classes.labels[user] - slot)


@inline
def _draw_slot(
    data: Observations, classes: Classes, user: int, stop: int, uniform: float, scores: Array
) -> int:
    if stop <= WIDTH:  # the usual case stays in registers
        others = _others(classes, user, as_int64(0))
        score = lanes.select_less(
            0.0, others, class_scores(data, classes, user, as_int64(0)), -np.inf
        )
        running = lanes.cumsum(others * lanes.exp(score - lanes.largest(score)))
        return int(lanes.count_less(running, uniform * lanes.last(running)))
    best = lanes.fill(-np.inf)
    for slot in range(0, stop, WIDTH):
        score = class_scores(data, classes, user, slot)
        score = lanes.select_less(0.0, _others(classes, user, slot), score, -np.inf)
        lanes.store(scores, slot, score)
        best = lanes.maximum(best, score)
    peak, mass = lanes.largest(best), np.float32(0)
    for slot in range(0, stop, WIDTH):
        weights = _others(classes, user, slot) * lanes.exp(lanes.load(scores, slot) - peak)
        running = lanes.cumsum(weights) + mass
        lanes.store(scores, slot, running)
        mass = lanes.last(running)
    drawn = 0
    for slot in range(0, stop, WIDTH):
        drawn += lanes.count_less(lanes.load(scores, slot), uniform * mass)
    return drawn


@helper
def assign_users(
    data: Observations, classes: Classes, first_user: int, scratch: Array, stream: Array
) -> int:
    """Step 2, from `first_user` on. Returns the next user, early if the slots have run out.

    `scratch` holds `WIDTH` more values than there are slots.
    """
    labels, sizes = classes.labels, classes.sizes
    if free_slot(sizes) < 0:
        return first_user
    uniforms, scores, stop = scratch[:WIDTH], scratch[WIDTH:], slots_in_use(sizes)
    for user in range(first_user, len(labels)):
        turn = (user - first_user) % WIDTH
        if turn == 0:
            lanes.store(uniforms, 0, variates.uniforms(stream))
        old = as_int64(labels[user])
        new = _draw_slot(data, classes, user, stop, uniforms[turn], scores)
        # Once in millions of draws the running totals' rounding lands on a free slot.
        if new == old or sizes[new] == 0:
            continue
        born = new == NEW_CLASS
        sizes[old] -= 1
        if born:
            new = free_slot(sizes)
        sizes[new] += 1
        labels[user] = new
        move_user(data, classes.counts, user, old, new)
        if born:
            draw_tables(data, classes, new // WIDTH, lanes.one_hot(new % WIDTH), stream)
            stop = max(stop, new + 1)
            if free_slot(sizes) < 0:
                return user + 1
    return len(labels)


@helper
def close_gaps(classes: Classes) -> int:
    """Step 3: move the last classes into free slots. Returns k. Leaves the tables stale."""
    labels, sizes, counts = classes.labels, classes.sizes, classes.counts
    while True:
        gap, last = free_slot(sizes), slots_in_use(sizes) - 1
        if gap < 0 or gap > last:
            return last
        for row in range(counts.shape[1]):
            counts[gap // WIDTH, row, gap % WIDTH] = counts[last // WIDTH, row, last % WIDTH]
            counts[last // WIDTH, row, last % WIDTH] = 0
        for user in range(len(labels)):
            labels[user] = gap if labels[user] == last else labels[user]
        sizes[gap], sizes[last] = sizes[last], 0
