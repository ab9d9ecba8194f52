"""Steps 2 to 4 of the paper's Algorithm 1.

A user's score for a class starts from the class's all-missing total and is corrected at the cells
that the user rated, so a sweep costs (ratings + table rows) x classes, never users x items.
"""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.models.compiled import draws, lanes
from recsys_dpmcpm.models.compiled.jit import helper, inline, widen
from recsys_dpmcpm.models.compiled.lanes import WIDTH, Lanes
from recsys_dpmcpm.models.dpmcpm.state import (
    NEW_CLASS,
    Classes,
    Observations,
    free_slot,
    move_user,
    slots_in_use,
)


@inline
def _store_chosen(array: Array, at: int, chosen: Lanes, values: Lanes) -> None:
    lanes.store(array, at, lanes.select_less(0.0, chosen, values, lanes.load(array, at)))


@helper
def update_tables(
    data: Observations, classes: Classes, block: int, chosen: Lanes, draw: bool, stream: Array
) -> float:
    """Step 4 for the chosen lanes of a block: a posterior draw, or else the posterior mean.

    Returns the log likelihood of those classes' members under the new tables.
    """
    offsets, prior, counts, table = data.offsets, data.prior, classes.counts, classes.table
    origin, sizes = block * len(prior), lanes.load(classes.sizes, block * WIDTH)
    base, base_error, log_likelihood = lanes.fill(0.0), lanes.fill(0.0), 0.0
    for item in range(len(offsets) - 1):
        first, stop = offsets[item], offsets[item + 1]
        missing, total = sizes, lanes.fill(0.0)
        for row in range(first + 1, stop):
            count = lanes.load(counts, (origin + row) * WIDTH)
            # Idle lanes get a shape that the gamma sampler accepts at once.
            weight = lanes.select_less(0.0, chosen, count + prior[row], 1e4)
            if draw:
                weight = draws.gammas(weight, stream)
            _store_chosen(table, (origin + row) * WIDTH, chosen, weight)
            missing -= count
            total += weight
        reference = total
        if data.missing_is_category:
            reference = lanes.select_less(0.0, chosen, missing + prior[first], 1e4)
            if draw:
                reference = draws.gammas(reference, stream)
            term = lanes.log(reference / (reference + total)) - base_error
            base, base_error = base + term, ((base + term) - base) - term  # Kahan's summation
        explained = lanes.fill(0.0)
        for row in range(first + 1, stop):
            at = (origin + row) * WIDTH
            score = lanes.log(lanes.load(table, at) / reference)
            _store_chosen(table, at, chosen, score)
            explained += score * lanes.load(counts, at)
        log_likelihood += lanes.total(lanes.select_less(0.0, chosen, explained, 0.0))
    _store_chosen(classes.base, block * WIDTH, chosen, base)
    return float(log_likelihood + lanes.total(lanes.select_less(0.0, chosen, sizes * base, 0.0)))


@inline
def class_scores(data: Observations, classes: Classes, user: int, slot: int) -> Lanes:
    """A user's log likelihood in the block of classes that starts at `slot`."""
    table, rows, origin = classes.table, data.rows, slot * len(data.prior)
    position, stop = widen(data.starts[user]), widen(data.starts[user + 1])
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
        others = _others(classes, user, 0)
        score = lanes.select_less(0.0, others, class_scores(data, classes, user, 0), -np.inf)
        running = lanes.running_total(others * lanes.exp(score - lanes.largest(score)))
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
        running = lanes.running_total(weights) + mass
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
            lanes.store(uniforms, 0, draws.uniforms(stream))
        old = widen(labels[user])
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
            update_tables(data, classes, new // WIDTH, lanes.one_hot(new % WIDTH), True, stream)
            stop = max(stop, new + 1)
            if free_slot(sizes) < 0:
                return user + 1
    return len(labels)


@helper
def close_gaps(classes: Classes) -> int:
    """Step 3: move the last classes into free slots. Returns k. Leaves the tables stale."""
    labels, sizes, _, counts, _ = classes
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
