"""Step 4 of the paper's Algorithm 1: draw each class's table given its members.

For each item, the conditional distribution of a class's category probabilities is
Dirichlet(prior + counts). A draw is a vector of gamma variates, normalised.
"""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import as_bool, helper, inline
from recsys_dpmcpm.kernels.lanes import WIDTH, Lanes
from recsys_dpmcpm.models.dpmcpm.state import ChainState, Observations

# From this many rows on, drawing the tables costs more than the rest of a sweep.
MIN_LONG_TABLE_ROWS = 1024
# A heuristic: up to this many long tables of a block are drawn one class at a time.
_MAX_SEPARATE_DRAWS = 8


@inline
def _masked_store(array: Array, offset: int, mask: Lanes, values: Lanes) -> None:
    """Store `values` in the lanes where `mask` is positive, and leave the others as they are."""
    lanes.store(array, offset, lanes.select_less(0.0, mask, values, lanes.load(array, offset)))


@helper
def update_tables(
    data: Observations, state: ChainState, block: int, mask: Lanes, draw: bool, stream: Array
) -> float:
    """Set the tables of the classes in a block where `mask` is positive.

    Each is drawn from its Dirichlet conditional if `draw`, and otherwise set to the conditional
    mean. Returns the log likelihood of those classes' members under the new tables.
    """
    offsets, prior = data.offsets, data.prior
    counts, log_ratios = state.counts, state.log_ratios
    block_start = block * len(prior)
    sizes = lanes.load(state.sizes, block * WIDTH)
    log_all_missing, compensation = lanes.fill(0.0), lanes.fill(0.0)
    log_likelihood = 0.0
    for item in range(len(offsets) - 1):
        missing_row, stop = offsets[item], offsets[item + 1]
        n_missing, total = sizes, lanes.fill(0.0)
        for row in range(missing_row + 1, stop):
            count = lanes.load(counts, (block_start + row) * WIDTH)
            # Masked lanes get a shape that the gamma sampler accepts at once.
            weight = lanes.select_less(0.0, mask, count + prior[row], 1e4)
            if draw:
                weight = variates.gammas(weight, stream)
            # The weights are stored unnormalised, and turned into log ratios below.
            _masked_store(log_ratios, (block_start + row) * WIDTH, mask, weight)
            n_missing -= count
            total += weight
        denominator = total
        if data.missing_is_category:
            denominator = lanes.select_less(0.0, mask, n_missing + prior[missing_row], 1e4)
            if draw:
                denominator = variates.gammas(denominator, stream)
            term = lanes.log(denominator / (denominator + total)) - compensation
            compensation = ((log_all_missing + term) - log_all_missing) - term  # Kahan's summation
            log_all_missing = log_all_missing + term
        rating_terms = lanes.fill(0.0)
        for row in range(missing_row + 1, stop):
            offset = (block_start + row) * WIDTH
            log_ratio = lanes.log(lanes.load(log_ratios, offset) / denominator)
            _masked_store(log_ratios, offset, mask, log_ratio)
            rating_terms += log_ratio * lanes.load(counts, offset)
        log_likelihood += lanes.reduce_sum(lanes.select_less(0.0, mask, rating_terms, 0.0))
    _masked_store(state.log_all_missing, block * WIDTH, mask, log_all_missing)
    missing_terms = lanes.select_less(0.0, mask, sizes * log_all_missing, 0.0)
    return float(log_likelihood + lanes.reduce_sum(missing_terms))


@helper
def _draw_one_table(data: Observations, state: ChainState, slot: int, stream: Array) -> float:
    """Draw one class's table from its Dirichlet conditional, vectorised over the rows.

    Returns the log likelihood of the class's members.
    """
    offsets, prior, buffer = data.offsets, data.prior, state.buffer
    block, lane, size = np.uint64(slot // WIDTH), np.uint64(slot % WIDTH), state.sizes[slot]
    for item in range(len(offsets) - 1):
        missing_row, n_missing = np.uint64(offsets[item]), size
        for row in range(missing_row + np.uint64(1), np.uint64(offsets[item + 1])):
            buffer[row] = state.counts[block, row, lane] + prior[row]
            n_missing -= state.counts[block, row, lane]
        buffer[missing_row] = n_missing + prior[missing_row]
    for padding_row in range(len(prior), len(buffer)):
        buffer[padding_row] = 1.0
    for offset in range(0, len(buffer), WIDTH):
        lanes.store(buffer, offset, variates.gammas(lanes.load(buffer, offset), stream))
    for item in range(len(offsets) - 1):
        missing_row, stop = np.uint64(offsets[item]), np.uint64(offsets[item + 1])
        total = np.float32(0)
        for row in range(missing_row + np.uint64(1), stop):
            total += buffer[row]
        denominator = buffer[missing_row] if data.missing_is_category else total
        for row in range(missing_row + np.uint64(1), stop):
            buffer[row] /= denominator
        missing_proba = denominator / (denominator + total) if data.missing_is_category else 1.0
        buffer[missing_row] = missing_proba
    for offset in range(0, len(buffer), WIDTH):
        lanes.store(buffer, offset, lanes.log(lanes.load(buffer, offset)))
    log_all_missing, rating_terms = 0.0, 0.0
    for item in range(len(offsets) - 1):
        missing_row = np.uint64(offsets[item])
        log_all_missing += buffer[missing_row]
        for row in range(missing_row + np.uint64(1), np.uint64(offsets[item + 1])):
            state.log_ratios[block, row, lane] = buffer[row]
            rating_terms += buffer[row] * state.counts[block, row, lane]
    state.log_all_missing[slot] = log_all_missing
    return float(rating_terms + size * log_all_missing)


@helper
def draw_tables(
    data: Observations, state: ChainState, block: int, mask: Lanes, stream: Array
) -> float:
    """Draw the tables of the classes in a block where `mask` is positive, by the faster method.

    `update_tables` costs the same however few lanes are selected, so a few long tables are drawn
    one by one. Returns the log likelihood of the classes' members.
    """
    if len(data.prior) < MIN_LONG_TABLE_ROWS or lanes.count_less(0.0, mask) > _MAX_SEPARATE_DRAWS:
        return update_tables(data, state, block, mask, as_bool(True), stream)
    log_likelihood = 0.0
    for lane in range(WIDTH):
        if lanes.reduce_sum(mask * lanes.one_hot(lane)) > 0:
            log_likelihood += _draw_one_table(data, state, block * WIDTH + lane, stream)
    return log_likelihood
