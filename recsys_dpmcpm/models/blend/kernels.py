"""Blend's inner loops: from histories and item graphs to dense scores, with no table in between."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH

FLOOR_FRACTION = 0.02  # of a personal signal, as a share of the user's best score for a new item
MAX_RATIO = 1000.0  # of a score to the floor, which only a user's own items can reach

CSRArrays = tuple[Array, Array, Array]  # of a CSR matrix: where rows start, columns, and values


def csr_arrays(matrix: sparse.csr_array) -> CSRArrays:
    """In one set of types, so that a kernel is compiled once."""
    return (
        matrix.indptr.astype(np.int64, copy=False),
        matrix.indices.astype(np.int32, copy=False).view(np.uint32),
        matrix.data.astype(np.float32, copy=False),
    )


@helper
def _spread(inputs: CSRArrays, user: int, graph: CSRArrays, raw: Array) -> None:
    starts, sources, weights = inputs
    firsts, ends, links = graph
    for at in range(starts[user], starts[user + 1]):
        weight = weights[at]
        for link in range(np.uint64(firsts[sources[at]]), np.uint64(firsts[sources[at] + 1])):
            raw[ends[link]] += weight * links[link]


@helper
def _add_logs(raw: Array, own: Array, weights: Array, scratch: Array, scores: Array) -> float:
    """Add one user's weighted log(1 + raw / floor) to `scores`, and return the floor.

    `weights` are for new items and for the `own`. It sets `raw` to 0.
    """
    for place in range(len(own)):
        scratch[place] = raw[own[place]]
        raw[own[place]] = 0
    whole = len(raw) // WIDTH * WIDTH
    peaks = lanes.fill(0.0)
    for at in range(0, whole, WIDTH):
        peaks = lanes.maximum(peaks, lanes.load(raw, at))
    best = lanes.largest(peaks)
    for at in range(whole, len(raw)):
        best = max(best, raw[at])
    floor = max(FLOOR_FRACTION * best, 1e-12)
    scale = np.float32(1 / floor)
    for at in range(0, whole, WIDTH):
        logs = lanes.log(lanes.maximum(lanes.load(raw, at), 0.0) * scale + 1.0)
        lanes.store(scores, at, lanes.load(scores, at) + logs * weights[0])
        lanes.store(raw, at, lanes.fill(0.0))
    for at in range(whole, len(raw)):
        scores[at] += weights[0] * np.log1p(max(raw[at], 0) * scale)
        raw[at] = 0
    for place in range(len(own)):
        ratio = min(max(scratch[place], 0) * scale, MAX_RATIO)
        scores[own[place]] += weights[1] * np.log1p(ratio)
    return floor


@kernel
def add_dense_signal(raw: Array, starts: Array, own: Array, weights: Array, scores: Array) -> Array:
    """`_add_logs` for each row of `raw` and `scores`, (n_users, n_items). Returns the floors."""
    floors, scratch = np.empty(len(scores)), np.empty(len(own), np.float32)
    for user in range(len(scores)):
        items = own[starts[user] : starts[user + 1]]
        floors[user] = _add_logs(raw[user], items, weights, scratch, scores[user])
    return floors


@kernel
def add_graph_signal(
    inputs: CSRArrays, graph: CSRArrays, starts: Array, own: Array, weights: Array, scores: Array
) -> Array:
    """`add_dense_signal` for `inputs @ graph`, one row at a time."""
    floors, scratch = np.empty(len(scores)), np.empty(len(own), np.float32)
    raw = np.zeros(scores.shape[1], np.float32)
    for user in range(len(scores)):
        _spread(inputs, user, graph, raw)
        items = own[starts[user] : starts[user + 1]]
        floors[user] = _add_logs(raw, items, weights, scratch, scores[user])
    return floors


@kernel
def gather_sparse_similarities(
    starts: Array, sources: Array, graph: CSRArrays, listed: Array, n_items: int
) -> Array:
    """From each of the users' `sources` to each item in their row of `listed`. (n_sources, n)"""
    firsts, ends, links = graph
    out = np.zeros((len(sources), listed.shape[1]), np.float32)
    places = np.full(n_items, -1, np.int32)
    for user in range(len(listed)):
        for place in range(listed.shape[1]):
            places[listed[user, place]] = place
        for at in range(starts[user], starts[user + 1]):
            for link in range(np.uint64(firsts[sources[at]]), np.uint64(firsts[sources[at] + 1])):
                if places[ends[link]] >= 0:
                    out[at, places[ends[link]]] = links[link]
        for place in range(listed.shape[1]):
            places[listed[user, place]] = -1
    return out


@kernel
def gather_dense_similarities(starts: Array, left: Array, right: Array, listed: Array) -> Array:
    """The products of the users' rows of `left`, (n_sources, rank), with their `listed` rows of
    `right`, (n_items, rank). (n_sources, n)"""
    rank = left.shape[1]
    whole = rank // WIDTH * WIDTH
    out = np.empty((len(left), listed.shape[1]), np.float32)
    for user in range(len(listed)):
        for source in range(starts[user], starts[user + 1]):
            for place in range(listed.shape[1]):
                item = listed[user, place]
                sums = lanes.fill(0.0)
                for at in range(0, whole, WIDTH):
                    sums += lanes.load(left, source * rank + at) * lanes.load(
                        right, item * rank + at
                    )
                product = lanes.total(sums)
                for at in range(whole, rank):
                    product += left[source, at] * right[item, at]
                out[source, place] = product
    return out
