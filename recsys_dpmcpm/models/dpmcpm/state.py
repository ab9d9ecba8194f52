"""The data and the chain state that the DPMCPM kernels work on.

A class's *table* holds its category probabilities for all items (psi in the paper). Every (item,
category) pair is one *row* of a table. Item j owns rows `offsets[j]` up to `offsets[j + 1]`: first
the missing category, then its levels. A rating is stored as its row.

Each class occupies a *slot*, and `WIDTH` consecutive slots form a *block*, which is one SIMD
vector.
"""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, inline
from recsys_dpmcpm.kernels.lanes import WIDTH, padded_size

# The slot of the Chinese restaurant process's new class. Its size is the concentration, alpha, and
# its table is the prior mean.
NEW_CLASS = 0


class Observations(NamedTuple):
    """The ratings and the prior. User u's ratings are `rows[starts[u]:starts[u + 1]]`."""

    starts: Array  # (n_users + 1,) uint64; unsigned indices skip Numba's wraparound test
    rows: Array  # (n_ratings,) uint32
    offsets: Array  # (n_items + 1,) int64
    prior: Array  # (n_rows,) float64, the Dirichlet prior's parameters
    missing_is_category: bool  # False ignores missing cells, which gives DPMPM


class ChainState(NamedTuple):
    """A partition of the users, with each class's sufficient statistics and table.

    A slot of size 0 is free. A user's log likelihood in a class is its `log_all_missing` plus its
    `log_ratios` at the user's rows.
    """

    labels: Array  # (n_users,) int32, each user's slot
    sizes: Array  # (n_slots,) float32
    log_all_missing: Array  # (n_slots,) float32, log probability of rating nothing
    counts: Array  # (n_blocks, n_rows, WIDTH) float32; missing rows stay 0, as sizes imply them
    # log(P(level) / P(missing)); in DPMPM, log P(level).
    log_ratios: Array  # (n_blocks, n_rows, WIDTH) float32
    buffer: Array  # (n_rows, padded) float32, working memory for drawing one class's table


def allocate_state(labels: Array, n_rows: int, n_slots: int) -> ChainState:
    """Allocate a state with at least `n_slots` slots, in which all counts are 0."""
    n_slots = padded_size(n_slots)
    block_shape = (n_slots // WIDTH, n_rows, WIDTH)
    sizes, log_all_missing = aligned_zeros((2, n_slots))
    counts, log_ratios = aligned_zeros(block_shape), aligned_zeros(block_shape)
    buffer = aligned_zeros((padded_size(n_rows),))
    return ChainState(labels, sizes, log_all_missing, counts, log_ratios, buffer)


def double_capacity(state: ChainState) -> ChainState:
    """Return a copy of the state with twice as many slots. It shares the labels."""
    grown = allocate_state(state.labels, state.counts.shape[1], 2 * len(state.sizes))
    for old, new in zip(state[1:], grown[1:], strict=True):
        new[: len(old)] = old
    return grown


@inline
def add_user_counts(data: Observations, counts: Array, user: int, slot: int, change: float) -> None:
    """Add `change` to the counts of the class in `slot`, at each of the user's ratings."""
    block, lane = np.uint64(slot // WIDTH), np.uint64(slot % WIDTH)
    for position in range(data.starts[user], data.starts[user + 1]):
        counts[block, data.rows[position], lane] += np.float32(change)


@inline
def move_user_counts(
    data: Observations, counts: Array, user: int, source: int, target: int
) -> None:
    """Move the user's ratings from the counts of slot `source` to those of slot `target`."""
    block = source // WIDTH
    if block != target // WIDTH:
        add_user_counts(data, counts, user, source, -1.0)
        add_user_counts(data, counts, user, target, 1.0)
        return
    change = lanes.one_hot(target % WIDTH) - lanes.one_hot(source % WIDTH)
    for position in range(data.starts[user], data.starts[user + 1]):
        offset = (block * counts.shape[1] + data.rows[position]) * WIDTH
        lanes.store(counts, offset, lanes.load(counts, offset) + change)


@helper
def find_free_slot(sizes: Array) -> int:
    """Return the first free slot, or -1 if there is none."""
    for slot in range(NEW_CLASS + 1, len(sizes)):
        if sizes[slot] == 0:
            return slot
    return -1


@helper
def count_slots_in_use(sizes: Array) -> int:
    """Return the last occupied slot plus one."""
    stop = len(sizes)
    while stop > 1 and sizes[stop - 1] == 0:
        stop -= 1
    return stop
