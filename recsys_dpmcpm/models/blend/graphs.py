"""Blend's item graphs: how much each item goes with, or follows, its nearest others."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array, group_starts
from recsys_dpmcpm.kernels.jit import kernel
from recsys_dpmcpm.recommending.histories import Histories

# docs/methods.md says how these were chosen.
_WALK_NEIGHBOURS = 400
_WALK_POWERS = (0.8, 0.2)  # of the counts of the item that a walk leaves, and of the one it reaches
_TRANSITION_NEIGHBOURS = 200
_FOLLOWERS = 8  # the later visits that an item has a transition to
_FADING = 0.8  # of a transition's weight, with each visit
_BACKWARDS = 0.5  # the weight of the reverse transition
_BACKWARDS_OF_NEXT = 0.1
_STEPS_AN_EVENT = 60  # what a graph may cost; the pairs in a history cost the square of its length
_FREE_STEPS = 200_000_000  # about half a second


@kernel
def _neighbours(
    by_item: tuple[Array, Array],
    spans: tuple[Array, Array],
    events: tuple[Array, Array, Array, Array],
    by_gap: Array,
    item_scales: tuple[Array, Array],
    n: int,
) -> tuple[Array, Array, Array]:
    """Each item's `n` strongest links, as the parts of a CSR matrix.

    `by_item` is where each item's events start, and those events. Each is linked to the events of
    its span, by the product of its weight as a source, theirs as targets, and `by_gap` at the
    distance between their visits, with 0 in its middle. `item_scales` multiply rows and columns.
    """
    starts, sources = by_item
    items, visits, as_source, as_target = events
    n_items, middle = len(starts) - 1, len(by_gap) // 2
    sums, touched = np.zeros(n_items, np.float32), np.empty(n_items + 1, np.uint32)
    room = min(n * n_items, (spans[1] - spans[0]).sum())
    firsts, ends, links = (
        np.zeros(n_items + 1, np.int64),
        np.empty(room, np.int32),
        np.empty(room, np.float32),
    )
    for item in range(n_items):
        n_touched = 0
        for source in sources[starts[item] : starts[item + 1]]:
            weight, shift = as_source[source], middle - visits[source]
            for target in range(np.uint64(spans[0][source]), np.uint64(spans[1][source])):
                other = items[target]
                touched[n_touched] = other
                n_touched += sums[other] == 0
                sums[other] += (
                    weight * as_target[target] * by_gap[np.uint64(visits[target] + shift)]
                )
        found = np.empty(n_touched, np.float32)
        sums[item] = 0
        for place in range(n_touched):
            found[place] = sums[touched[place]] * item_scales[1][touched[place]]
            sums[touched[place]] = 0
        least = _nth_largest(found.copy(), n + 1) if n_touched > n else np.float32(0)
        filled = firsts[item]
        for place in range(n_touched):
            if found[place] > least:
                ends[filled], links[filled] = touched[place], found[place] * item_scales[0][item]
                filled += 1
        firsts[item + 1] = filled
    return links[: firsts[-1]], ends[: firsts[-1]], firsts


@kernel
def _nth_largest(values: Array, n: int) -> float:
    """Quickselect without branches on the data, which it reorders. NumPy's takes long to
    compile."""
    low, high, wanted = 0, len(values), n - 1
    while True:
        pivot = values[(low + high) // 2]
        above = low
        for at in range(low, high):
            value = values[at]
            values[at], values[above] = values[above], value
            above += value > pivot
        if wanted < above:
            high = above
            continue
        equal = above
        for at in range(above, high):
            value = values[at]
            values[at], values[equal] = values[equal], value
            equal += value == pivot
        if wanted < equal:
            return pivot
        low = equal


def _graph(
    events: Histories,
    visits: Array,
    spans: tuple[Array, Array],
    weights: tuple[Array, Array],
    by_gap: Array,
    powers: tuple[float, float],
    n: int,
) -> sparse.csr_array:
    """The links of `_neighbours`, over both items' counts to these `powers`.

    `spans` are cut to the events that are nearest in the history, as far as the cost demands.
    """
    here = np.arange(len(events.items), dtype=np.int32)
    lengths = np.bincount(spans[1] - spans[0])
    costs = np.cumsum(len(here) - np.cumsum(lengths))  # of cutting all the spans to each length
    reach = int(np.searchsorted(costs, max(_FREE_STEPS, _STEPS_AN_EVENT * len(here)), "right")) + 1
    first = np.clip(here - reach // 2, spans[0], np.maximum(spans[1] - reach, spans[0]))
    stop = np.minimum(first + reach, spans[1])
    starts = group_starts(events.items, events.n_items)
    degrees = np.maximum(np.diff(starts), 1).astype(np.float32)
    parts = _neighbours(
        (starts, np.argsort(events.items, kind="stable").astype(np.int32)),
        (first.astype(np.int32), stop.astype(np.int32)),
        (
            events.items.astype(np.uint32),
            visits.astype(np.int32),
            weights[0].astype(np.float32),
            weights[1].astype(np.float32),
        ),
        by_gap.astype(np.float32),
        (degrees ** -np.float32(powers[0]), degrees ** -np.float32(powers[1])),
        n,
    )
    return sparse.csr_array(
        (*parts[:2], parts[2].astype(np.int32)), (events.n_items, events.n_items)
    )


def random_walk_graph(pairs: Histories, of_levels: Array) -> sparse.csr_array:
    """How often a random walk from an item through one of its users reaches another item, as in
    RP3beta. `pairs` holds each of a user's items once."""
    user_rows, weights = pairs.user_rows, of_levels[pairs.level_codes]
    spans = pairs.indptr[user_rows], pairs.indptr[user_rows + 1]
    both = (weights / pairs.lengths[user_rows], weights)
    return _graph(
        pairs, np.zeros(len(user_rows)), spans, both, np.ones(1), _WALK_POWERS, _WALK_NEIGHBOURS
    )


def transition_graph(events: Histories) -> sparse.csr_array:
    """How often an item comes within a few visits of another."""
    return _nearby(events, _FOLLOWERS, _BACKWARDS)


def next_basket_graph(events: Histories) -> sparse.csr_array:
    """How often an item comes in the same visit as another, or in the very next."""
    return _nearby(events, 1, _BACKWARDS_OF_NEXT)


def _nearby(events: Histories, n_visits: int, backwards: float) -> sparse.csr_array:
    visits, user_rows = events.basket_ids, events.user_rows
    visit_starts = group_starts(visits, visits[-1] + 1)
    first = np.maximum(visit_starts[np.maximum(visits - n_visits, 0)], events.indptr[user_rows])
    stop = np.minimum(
        visit_starts[np.minimum(visits + n_visits, visits[-1]) + 1], events.indptr[user_rows + 1]
    )
    later = _FADING ** np.arange(1, n_visits + 1)
    by_gap = np.concatenate([backwards * later[::-1], [1], later])
    shares = np.diff(visit_starts)[visits] ** -0.5  # so that a large basket does not drown the rest
    return _graph(
        events, visits, (first, stop), (shares, shares), by_gap, (0.5, 0.5), _TRANSITION_NEIGHBOURS
    )
