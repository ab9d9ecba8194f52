"""Products of sparse histories and sparse graphs, straight into dense scores."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels.jit import kernel
from recsys_dpmcpm.recommending.histories import Histories


def _parts(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    """In one set of types, so that a kernel is compiled once."""
    return (
        matrix.indptr.astype(np.int64, copy=False),
        matrix.indices.astype(np.int32, copy=False).view(np.uint32),
        matrix.data.astype(np.float32, copy=False),
    )


@kernel
def _spread(
    inputs: tuple[Array, Array, Array], graph: tuple[Array, Array, Array], out: Array
) -> None:
    starts, items, weights = inputs
    firsts, ends, links = graph
    for user in range(len(starts) - 1):
        own = out[user]
        for at in range(starts[user], starts[user + 1]):
            weight = weights[at]
            for link in range(np.uint64(firsts[items[at]]), np.uint64(firsts[items[at] + 1])):
                own[ends[link]] += weight * links[link]


def spread(inputs: sparse.csr_array, graph: sparse.csr_array) -> Array:
    """`(inputs @ graph).toarray()`, several times as quickly."""
    out = np.zeros((inputs.shape[0], graph.shape[1]), np.float32)
    _spread(_parts(inputs), _parts(graph), out)
    return out


@kernel
def _links_to(
    starts: Array,
    items: Array,
    graph: tuple[Array, Array, Array],
    listed: Array,
    places: Array,
    out: Array,
) -> None:
    firsts, ends, links = graph
    for user in range(len(listed)):
        for place in range(listed.shape[1]):
            places[listed[user, place]] = place
        for at in range(starts[user], starts[user + 1]):
            for link in range(np.uint64(firsts[items[at]]), np.uint64(firsts[items[at] + 1])):
                if places[ends[link]] >= 0:
                    out[at, places[ends[link]]] = links[link]
        for place in range(listed.shape[1]):
            places[listed[user, place]] = -1


def links_to(histories: Histories, graph: sparse.csr_array, listed: Array) -> Array:
    """From each item of the histories to each item in its user's list. (n_events, n)"""
    out = np.zeros((len(histories.items), listed.shape[1]), np.float32)
    places = np.full(graph.shape[1], -1, np.int32)
    _links_to(
        histories.starts,
        histories.items.astype(np.int64),
        _parts(graph),
        np.ascontiguousarray(listed, np.int64),
        places,
        out,
    )
    return out
