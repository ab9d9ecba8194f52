"""The arrays that the DPMCPM kernels work on.

Every (item, category) pair is one *row* of a table. Item j owns rows `offsets[j]` up to
`offsets[j + 1]`: first the missing category, then its levels. A rating is stored as its row.
"""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, inline
from recsys_dpmcpm.kernels.lanes import WIDTH, padded

NEW_CLASS = 0  # this slot stands for a class not yet born: its size is alpha, its table the prior


class Observations(NamedTuple):
    """What a chain conditions on. User u's ratings are `rows[starts[u]:starts[u + 1]]`."""

    starts: Array  # (n_users + 1,) uint64; unsigned indices skip Numba's wraparound test
    rows: Array  # (n_ratings,) uint32
    offsets: Array  # (n_items + 1,) int64
    prior: Array  # (n_rows,) float64, the Dirichlet's parameters
    missing_is_category: bool  # False ignores missing cells, which gives DPMPM


class Classes(NamedTuple):
    """A partition of users into slots, in blocks of `WIDTH`. A slot of size 0 is free."""

    labels: Array  # (n_users,) int32, each user's slot
    sizes: Array  # (n_slots,) float32
    base: Array  # (n_slots,) float32, log probability of rating nothing
    counts: Array  # (n_blocks, n_rows, WIDTH) float32; missing rows stay 0, as sizes imply them
    table: Array  # (n_blocks, n_rows, WIDTH) float32, what a rating adds to the base
    column: Array  # (n_rows, padded) float32, room to draw one class's table in


def empty_classes(labels: Array, n_rows: int, n_slots: int) -> Classes:
    """Room for at least `n_slots` classes, with nobody counted yet."""
    n_slots = padded(n_slots)
    block_shape = (n_slots // WIDTH, n_rows, WIDTH)
    sizes, base = aligned_zeros((2, n_slots))
    counts, table = aligned_zeros(block_shape), aligned_zeros(block_shape)
    return Classes(labels, sizes, base, counts, table, aligned_zeros((padded(n_rows),)))


def doubled(classes: Classes) -> Classes:
    grown = empty_classes(classes.labels, classes.counts.shape[1], 2 * len(classes.sizes))
    for old, new in zip(classes[1:], grown[1:], strict=True):
        new[: len(old)] = old
    return grown


@inline
def count_user(data: Observations, counts: Array, user: int, slot: int, change: float) -> None:
    block, lane = np.uint64(slot // WIDTH), np.uint64(slot % WIDTH)
    for position in range(data.starts[user], data.starts[user + 1]):
        counts[block, data.rows[position], lane] += np.float32(change)


@inline
def move_user(data: Observations, counts: Array, user: int, source: int, target: int) -> None:
    block = source // WIDTH
    if block != target // WIDTH:
        count_user(data, counts, user, source, -1.0)
        count_user(data, counts, user, target, 1.0)
        return
    change = lanes.one_hot(target % WIDTH) - lanes.one_hot(source % WIDTH)
    for position in range(data.starts[user], data.starts[user + 1]):
        at = (block * counts.shape[1] + data.rows[position]) * WIDTH
        lanes.store(counts, at, lanes.load(counts, at) + change)


@helper
def free_slot(sizes: Array) -> int:
    """The first free slot, or -1."""
    for slot in range(NEW_CLASS + 1, len(sizes)):
        if sizes[slot] == 0:
            return slot
    return -1


@helper
def slots_in_use(sizes: Array) -> int:
    """One more than the last occupied slot."""
    stop = len(sizes)
    while stop > 1 and sizes[stop - 1] == 0:
        stop -= 1
    return stop
