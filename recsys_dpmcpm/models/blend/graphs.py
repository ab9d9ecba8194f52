"""Blend's item graphs: sparse top-k similarities from co-occurrence and from transitions."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array, group_starts
from recsys_dpmcpm.kernels.jit import kernel
from recsys_dpmcpm.recommending.histories import Histories

# docs/methods.md says how these were chosen.
_WALK_NEIGHBOURS = 400
_WALK_POWERS = (0.8, 0.2)  # the exponents of the source item's count and of the target item's
_TRANSITION_NEIGHBOURS = 200
_TRANSITION_WINDOW = 8  # the number of later baskets that an item has a transition to
_TRANSITION_DECAY = 0.8  # the factor on a transition's weight for each basket of distance
_REVERSE_WEIGHT = 0.5  # the weight of a transition to an earlier basket
_NEXT_BASKET_REVERSE_WEIGHT = 0.1
# A history has quadratically many pairs of events, so a graph has a budget: the larger of these.
_PAIRS_PER_EVENT = 60
_MIN_PAIR_BUDGET = 200_000_000  # about half a second


@kernel
def _top_k_cooccurrences(
    events_by_item: tuple[Array, Array],
    windows: tuple[Array, Array],
    events: tuple[Array, Array, Array, Array],
    lag_weights: Array,
    item_scales: tuple[Array, Array],
    k: int,
) -> tuple[Array, Array, Array]:
    """Find each item's `k` most similar items. Returns a CSR matrix's data, indices and indptr.

    `events_by_item` is an indptr by item and the event indices that it points into. Each event is
    paired with the events from the start to the stop of its window. A pair adds the product of the
    source's weight, the target's weight, and `lag_weights` at the distance between their baskets,
    with the lag 0 in the middle. `item_scales` multiply the rows and the columns.
    """
    event_indptr, event_indices = events_by_item
    window_starts, window_stops = windows
    items, basket_ids, source_weights, target_weights = events
    row_scales, column_scales = item_scales
    n_items, zero_lag = len(event_indptr) - 1, len(lag_weights) // 2
    sums, touched = np.zeros(n_items, np.float32), np.empty(n_items + 1, np.uint32)
    capacity = min(k * n_items, (window_stops - window_starts).sum())
    indptr = np.zeros(n_items + 1, np.int64)
    indices = np.empty(capacity, np.int32)
    data = np.empty(capacity, np.float32)
    for item in range(n_items):
        n_touched = 0
        for source in event_indices[event_indptr[item] : event_indptr[item + 1]]:
            weight, shift = source_weights[source], zero_lag - basket_ids[source]
            for target in range(np.uint64(window_starts[source]), np.uint64(window_stops[source])):
                neighbour = items[target]
                touched[n_touched] = neighbour
                n_touched += sums[neighbour] == 0
                lag_index = np.uint64(basket_ids[target] + shift)
                sums[neighbour] += weight * target_weights[target] * lag_weights[lag_index]
        similarities = np.empty(n_touched, np.float32)
        sums[item] = 0
        for i in range(n_touched):
            similarities[i] = sums[touched[i]] * column_scales[touched[i]]
            sums[touched[i]] = 0
        threshold = _nth_largest(similarities.copy(), k + 1) if n_touched > k else np.float32(0)
        nnz = indptr[item]
        for i in range(n_touched):
            if similarities[i] > threshold:
                indices[nnz], data[nnz] = touched[i], similarities[i] * row_scales[item]
                nnz += 1
        indptr[item + 1] = nnz
    return data[: indptr[-1]], indices[: indptr[-1]], indptr


@kernel
def _nth_largest(values: Array, n: int) -> float:
    """Return the `n`-th largest value by a branchless quickselect, which reorders `values`.

    NumPy's `partition` takes long to compile.
    """
    low, high, rank = 0, len(values), n - 1
    while True:
        pivot = values[(low + high) // 2]
        greater_end = low
        for i in range(low, high):
            value = values[i]
            values[i], values[greater_end] = values[greater_end], value
            greater_end += value > pivot
        if rank < greater_end:
            high = greater_end
            continue
        equal_end = greater_end
        for i in range(greater_end, high):
            value = values[i]
            values[i], values[equal_end] = values[equal_end], value
            equal_end += value == pivot
        if rank < equal_end:
            return pivot
        low = equal_end


def _build_graph(
    events: Histories,
    basket_ids: Array,
    windows: tuple[Array, Array],
    event_weights: tuple[Array, Array],
    lag_weights: Array,
    powers: tuple[float, float],
    k: int,
) -> sparse.csr_array:
    """Build the matrix of `_top_k_cooccurrences`, divided by both items' counts to the `powers`.

    `event_weights` and `powers` are for the source and for the target. If the windows exceed the
    budget of pairs, they are narrowed to the nearest events in the history.
    """
    window_starts, window_stops = windows
    n_events = len(events.items)
    positions = np.arange(n_events, dtype=np.int32)
    width_counts = np.bincount(window_stops - window_starts)
    costs = np.cumsum(n_events - np.cumsum(width_counts))  # the pairs under each maximum width
    budget = max(_MIN_PAIR_BUDGET, _PAIRS_PER_EVENT * n_events)
    max_width = int(np.searchsorted(costs, budget, "right")) + 1
    starts = np.clip(
        positions - max_width // 2,
        window_starts,
        np.maximum(window_stops - max_width, window_starts),
    )
    stops = np.minimum(starts + max_width, window_stops)

    event_indptr = group_starts(events.items, events.n_items)
    degrees = np.maximum(np.diff(event_indptr), 1).astype(np.float32)
    data, indices, indptr = _top_k_cooccurrences(
        (event_indptr, np.argsort(events.items, kind="stable").astype(np.int32)),
        (starts.astype(np.int32), stops.astype(np.int32)),
        (
            events.items.astype(np.uint32),
            basket_ids.astype(np.int32),
            event_weights[0].astype(np.float32),
            event_weights[1].astype(np.float32),
        ),
        lag_weights.astype(np.float32),
        (degrees ** -np.float32(powers[0]), degrees ** -np.float32(powers[1])),
        k,
    )
    shape = (events.n_items, events.n_items)
    return sparse.csr_array((data, indices, indptr.astype(np.int32)), shape)


def random_walk_graph(pairs: Histories, level_weights: Array) -> sparse.csr_array:
    """Compute how often a walk from an item through one of its users reaches another item.

    This is the similarity of RP3beta. `pairs` holds each of a user's items once.
    """
    user_rows, weights = pairs.user_rows, level_weights[pairs.level_codes]
    return _build_graph(
        pairs,
        basket_ids=np.zeros(len(user_rows)),
        windows=(pairs.indptr[user_rows], pairs.indptr[user_rows + 1]),
        event_weights=(weights / pairs.lengths[user_rows], weights),
        lag_weights=np.ones(1),
        powers=_WALK_POWERS,
        k=_WALK_NEIGHBOURS,
    )


def transition_graph(events: Histories) -> sparse.csr_array:
    """Compute how often an item comes within a few baskets of another."""
    return _windowed_graph(events, _TRANSITION_WINDOW, _REVERSE_WEIGHT)


def next_basket_graph(events: Histories) -> sparse.csr_array:
    """Compute how often an item comes in the same basket as another, or in the very next."""
    return _windowed_graph(events, 1, _NEXT_BASKET_REVERSE_WEIGHT)


def _windowed_graph(events: Histories, max_lag: int, reverse_weight: float) -> sparse.csr_array:
    """Build a graph from each user's pairs of events that are at most `max_lag` baskets apart."""
    basket_ids, user_rows = events.basket_ids, events.user_rows
    basket_indptr = group_starts(basket_ids, basket_ids[-1] + 1)
    first_baskets = np.maximum(basket_ids - max_lag, 0)
    last_baskets = np.minimum(basket_ids + max_lag, basket_ids[-1])
    starts = np.maximum(basket_indptr[first_baskets], events.indptr[user_rows])
    stops = np.minimum(basket_indptr[last_baskets + 1], events.indptr[user_rows + 1])
    del first_baskets, last_baskets  # each is as long as the log
    forward_weights = _TRANSITION_DECAY ** np.arange(1, max_lag + 1)
    weights = np.diff(basket_indptr)[basket_ids] ** -0.5  # so that large baskets do not dominate
    return _build_graph(
        events,
        basket_ids=basket_ids,
        windows=(starts, stops),
        event_weights=(weights, weights),
        lag_weights=np.concatenate([reverse_weight * forward_weights[::-1], [1], forward_weights]),
        powers=(0.5, 0.5),
        k=_TRANSITION_NEIGHBOURS,
    )
