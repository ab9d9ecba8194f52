"""Blend's inner loops, from histories and item graphs to scores, without temporary matrices."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH

# A personal signal is log(1 + raw / floor). The floor is this share of the user's best raw score
# for an unseen item.
FLOOR_FRACTION = 0.02
MAX_RATIO = 1000.0  # the cap on raw / floor, which only seen items can reach

CSRArrays = tuple[Array, Array, Array]  # indptr, indices and data


def csr_arrays(matrix: sparse.csr_array) -> CSRArrays:
    """Return a matrix's arrays in fixed dtypes, so that each kernel is compiled only once."""
    return (
        matrix.indptr.astype(np.int64, copy=False),
        matrix.indices.astype(np.int32, copy=False).view(np.uint32),
        matrix.data.astype(np.float32, copy=False),
    )


@helper
def _propagate(inputs: CSRArrays, user: int, graph: CSRArrays, raw: Array) -> None:
    """Add one user's row of `inputs @ graph` to `raw`."""
    indptr, sources, weights = inputs
    graph_indptr, graph_indices, graph_data = graph
    for i in range(indptr[user], indptr[user + 1]):
        source, weight = sources[i], weights[i]
        for edge in range(np.uint64(graph_indptr[source]), np.uint64(graph_indptr[source + 1])):
            raw[graph_indices[edge]] += weight * graph_data[edge]


@helper
def _add_log_signal(
    raw: Array, seen_items: Array, weights: Array, scratch: Array, scores: Array
) -> float:
    """Add one user's weighted log(1 + raw / floor) to `scores`, and return the floor.

    `weights` holds the weight for unseen items and that for the `seen_items`. `raw` is reset to 0.
    """
    for j in range(len(seen_items)):
        scratch[j] = raw[seen_items[j]]
        raw[seen_items[j]] = 0
    simd_end = len(raw) // WIDTH * WIDTH
    maxima = lanes.fill(0.0)
    for i in range(0, simd_end, WIDTH):
        maxima = lanes.maximum(maxima, lanes.load(raw, i))
    best = lanes.reduce_max(maxima)
    for i in range(simd_end, len(raw)):
        best = max(best, raw[i])
    floor = max(FLOOR_FRACTION * best, 1e-12)
    scale = np.float32(1 / floor)
    for i in range(0, simd_end, WIDTH):
        logs = lanes.log(lanes.maximum(lanes.load(raw, i), 0.0) * scale + 1.0)
        lanes.store(scores, i, lanes.load(scores, i) + logs * weights[0])
        lanes.store(raw, i, lanes.fill(0.0))
    for i in range(simd_end, len(raw)):
        scores[i] += weights[0] * np.log1p(max(raw[i], 0) * scale)
        raw[i] = 0
    for j in range(len(seen_items)):
        ratio = min(max(scratch[j], 0) * scale, MAX_RATIO)
        scores[seen_items[j]] += weights[1] * np.log1p(ratio)
    return floor


@kernel
def add_dense_signal(
    raw: Array, seen_indptr: Array, seen_items: Array, weights: Array, scores: Array
) -> Array:
    """Apply `_add_log_signal` to each row of `raw`, (n_users, n_items), and return the floors."""
    floors, scratch = np.empty(len(scores)), np.empty(len(seen_items), np.float32)
    for user in range(len(scores)):
        items = seen_items[seen_indptr[user] : seen_indptr[user + 1]]
        floors[user] = _add_log_signal(raw[user], items, weights, scratch, scores[user])
    return floors


@kernel
def add_graph_signal(
    inputs: CSRArrays,
    graph: CSRArrays,
    seen_indptr: Array,
    seen_items: Array,
    weights: Array,
    scores: Array,
) -> Array:
    """Do `add_dense_signal` for `inputs @ graph`, which is computed one row at a time."""
    floors, scratch = np.empty(len(scores)), np.empty(len(seen_items), np.float32)
    raw = np.zeros(scores.shape[1], np.float32)
    for user in range(len(scores)):
        _propagate(inputs, user, graph, raw)
        items = seen_items[seen_indptr[user] : seen_indptr[user + 1]]
        floors[user] = _add_log_signal(raw, items, weights, scratch, scores[user])
    return floors


@kernel
def gather_sparse_similarities(
    indptr: Array, sources: Array, graph: CSRArrays, lists: Array, n_items: int
) -> Array:
    """Look up the edges from each of a user's `sources` to each item of their list.

    `indptr` groups `sources` by user, and `lists` is (n_users, n). The result is (n_sources, n).
    """
    graph_indptr, graph_indices, graph_data = graph
    out = np.zeros((len(sources), lists.shape[1]), np.float32)
    list_positions = np.full(n_items, -1, np.int32)
    for user in range(len(lists)):
        for j in range(lists.shape[1]):
            list_positions[lists[user, j]] = j
        for i in range(indptr[user], indptr[user + 1]):
            source = sources[i]
            for edge in range(np.uint64(graph_indptr[source]), np.uint64(graph_indptr[source + 1])):
                if list_positions[graph_indices[edge]] >= 0:
                    out[i, list_positions[graph_indices[edge]]] = graph_data[edge]
        for j in range(lists.shape[1]):
            list_positions[lists[user, j]] = -1
    return out


@kernel
def gather_dense_similarities(
    indptr: Array, source_factors: Array, item_factors: Array, lists: Array
) -> Array:
    """Compute the dot products of each of a user's sources with each item of their list.

    `indptr` groups `source_factors`, (n_sources, rank), by user. `item_factors` is (n_items, rank),
    and `lists` is (n_users, n). The result is (n_sources, n).
    """
    rank = source_factors.shape[1]
    simd_end = rank // WIDTH * WIDTH
    out = np.empty((len(source_factors), lists.shape[1]), np.float32)
    for user in range(len(lists)):
        for source in range(indptr[user], indptr[user + 1]):
            for j in range(lists.shape[1]):
                item = lists[user, j]
                sums = lanes.fill(0.0)
                for i in range(0, simd_end, WIDTH):
                    source_lanes = lanes.load(source_factors, source * rank + i)
                    sums += source_lanes * lanes.load(item_factors, item * rank + i)
                product = lanes.reduce_sum(sums)
                for i in range(simd_end, rank):
                    product += source_factors[source, i] * item_factors[item, i]
                out[source, j] = product
    return out
