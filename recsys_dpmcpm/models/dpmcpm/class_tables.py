"""Step 4 of the paper's Algorithm 1: each class's table, given its members."""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import as_bool, helper, inline
from recsys_dpmcpm.kernels.lanes import WIDTH, Lanes
from recsys_dpmcpm.models.dpmcpm.state import Classes, Observations

LONG_TABLE = 1024  # rows; from here on the tables cost more than the rest of a sweep

_FEW_CLASSES = 8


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
                weight = variates.gammas(weight, stream)
            _store_chosen(table, (origin + row) * WIDTH, chosen, weight)
            missing -= count
            total += weight
        reference = total
        if data.missing_is_category:
            reference = lanes.select_less(0.0, chosen, missing + prior[first], 1e4)
            if draw:
                reference = variates.gammas(reference, stream)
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


@helper
def _draw_by_rows(data: Observations, classes: Classes, slot: int, stream: Array) -> float:
    """One class's draw, with its rows in the lanes. Returns its members' log likelihood."""
    offsets, prior, column = data.offsets, data.prior, classes.column
    block, lane, size = np.uint64(slot // WIDTH), np.uint64(slot % WIDTH), classes.sizes[slot]
    for item in range(len(offsets) - 1):
        first, missing = np.uint64(offsets[item]), size
        for row in range(first + np.uint64(1), np.uint64(offsets[item + 1])):
            column[row] = classes.counts[block, row, lane] + prior[row]
            missing -= classes.counts[block, row, lane]
        column[first] = missing + prior[first]
    for spare in range(len(prior), len(column)):
        column[spare] = 1.0
    for at in range(0, len(column), WIDTH):
        lanes.store(column, at, variates.gammas(lanes.load(column, at), stream))
    for item in range(len(offsets) - 1):
        first, stop, total = np.uint64(offsets[item]), np.uint64(offsets[item + 1]), np.float32(0)
        for row in range(first + np.uint64(1), stop):
            total += column[row]
        reference = column[first] if data.missing_is_category else total
        for row in range(first + np.uint64(1), stop):
            column[row] /= reference
        column[first] = reference / (reference + total) if data.missing_is_category else 1.0
    for at in range(0, len(column), WIDTH):
        lanes.store(column, at, lanes.log(lanes.load(column, at)))
    base, explained = 0.0, 0.0
    for item in range(len(offsets) - 1):
        first = np.uint64(offsets[item])
        base += column[first]
        for row in range(first + np.uint64(1), np.uint64(offsets[item + 1])):
            classes.table[block, row, lane] = column[row]
            explained += column[row] * classes.counts[block, row, lane]
    classes.base[slot] = base
    return float(explained + size * base)


@helper
def draw_tables(
    data: Observations, classes: Classes, block: int, chosen: Lanes, stream: Array
) -> float:
    """A posterior draw as by `update_tables`, which pays for all lanes however few are chosen."""
    if len(data.prior) < LONG_TABLE or lanes.count_less(0.0, chosen) > _FEW_CLASSES:
        return update_tables(data, classes, block, chosen, as_bool(True), stream)
    log_likelihood = 0.0
    for lane in range(WIDTH):
        if lanes.total(chosen * lanes.one_hot(lane)) > 0:
            log_likelihood += _draw_by_rows(data, classes, block * WIDTH + lane, stream)
    return log_likelihood
