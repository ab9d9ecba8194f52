"""A Metropolis-Hastings move that splits one class or merges two, with the tables integrated out.

With many items a single user almost never starts a new class, so Gibbs steps alone leave k near its
initial value. Two *anchor* users are picked at random. If they share a class a split is proposed,
and otherwise a merge of their classes.

A split is proposed by sequential allocation (after Dahl, 2003): the members are taken in random
order, in growing batches, each conditional on those allocated before it. That alone suits merges
best. Half of the moves go on to refine the split by restricted Gibbs scans, the last of which is
the proposal (after Jain and Neal, 2004); those find more splits. A merge replays the same steps to
compute the probability of the reverse proposal, which is the current split.

Where the tables are long relative to the number of ratings, a split is proposed from the most rated
items alone. The acceptance ratio uses all items, so the posterior stays exact.
"""

import math
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, count_codes
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import as_bool, as_int64, helper, inline
from recsys_dpmcpm.kernels.lanes import WIDTH
from recsys_dpmcpm.models.dpmcpm.class_tables import update_tables
from recsys_dpmcpm.models.dpmcpm.gibbs import user_log_likelihoods
from recsys_dpmcpm.models.dpmcpm.state import (
    NEW_CLASS,
    ChainState,
    Observations,
    add_user_counts,
    allocate_state,
    find_free_slot,
    move_user_counts,
)

# Heuristics that affect speed and mixing, but not the posterior. Proposals use this many table
# rows, or one for every `_RATINGS_PER_PROPOSAL_ROW` ratings if that is more.
MIN_PROPOSAL_ROWS = 2048
_RATINGS_PER_PROPOSAL_ROW = 32
_N_RESTRICTED_SCANS = 4
_MAX_PRODUCT_TERMS = 8  # a rising factorial with more terms is computed with lgamma


class Workspace(NamedTuple):
    """The working memory of a move.

    Arrays by user are indexed by position in `members`: the two anchors, then the other members of
    their classes.
    """

    members: Array  # int64
    split: ChainState  # the proposed split, in slots 0 and 1, counted on `proposal_data`
    log_odds: Array  # float32, of slot 1 in the latest scan
    assignments: Array  # float32, the slots drawn in the latest scan
    prior: Array  # (n_proposal_rows,) float64, centred on the members' pooled proportions
    proposal_data: Observations  # the ratings of the items that proposals use
    proposal_rows: Array  # (n_proposal_rows,) int64, its rows' indices in the full tables
    full_split: ChainState  # counted on all items; `split` itself if proposals use them all


def _select_proposal_items(data: Observations) -> tuple[Observations, Array]:
    """Return the observations of the most rated items, and their rows in the full tables."""
    n_categories, n_rows = np.diff(data.offsets), len(data.prior)
    row_items = np.repeat(np.arange(len(n_categories)), n_categories)
    n_ratings = np.add.reduceat(count_codes(data.rows.view(np.int32), n_rows), data.offsets[:-1])
    order = np.argsort(-n_ratings, kind="stable")
    max_rows = max(MIN_PROPOSAL_ROWS, len(data.rows) // _RATINGS_PER_PROPOSAL_ROW)
    item_mask = np.zeros(len(n_categories), bool)
    item_mask[order] = np.cumsum(n_categories[order]) <= max_rows
    if item_mask.all() or not item_mask.any():
        return data, np.arange(n_rows)
    row_mask = item_mask[row_items]
    rating_mask = row_mask[data.rows]
    subset = Observations(
        np.append(0, np.cumsum(rating_mask))[data.starts].astype(np.uint64),
        (np.cumsum(row_mask) - 1).astype(np.uint32)[data.rows[rating_mask]],
        np.append(0, np.cumsum(n_categories[item_mask])),
        data.prior[row_mask],
        data.missing_is_category,
    )
    return subset, np.flatnonzero(row_mask)


def new_workspace(data: Observations) -> Workspace:
    """Allocate the working memory for split-merge moves on `data`."""
    n_users = len(data.starts) - 1
    capacity = lanes.padded_size(n_users + WIDTH)
    proposal_data, proposal_rows = _select_proposal_items(data)
    split = allocate_state(np.zeros(capacity, np.int32), len(proposal_rows), 2)
    full_split = split
    if proposal_data is not data:
        full_split = allocate_state(split.labels, len(data.prior), 2)
    log_odds, assignments = np.zeros((2, capacity), np.float32)
    members, prior = np.zeros(capacity, np.int64), np.ones(len(proposal_rows))
    return Workspace(
        members, split, log_odds, assignments, prior, proposal_data, proposal_rows, full_split
    )


@inline
def _rising_factorial(start: float, count: float, product: float) -> tuple[float, float]:
    """Multiply `product` by the rising factorial gamma(start + count) / gamma(start).

    Returns (log_term, factor), where the result is exp(log_term) x factor. Most counts are small,
    and multiplying is far quicker than a logarithm.
    """
    if count > _MAX_PRODUCT_TERMS:
        return math.lgamma(start + count) - math.lgamma(start), product
    for step in range(int(count)):
        product *= start + step
    return (0.0, product) if 1e-100 < product < 1e100 else (math.log(product), 1.0)


@helper
def log_class_weight(
    data: Observations, state: ChainState, slot: int, other_slot: int, alpha: float
) -> float:
    """Return the log of a class's factor in the posterior probability of a partition.

    The factor is alpha x (size - 1)! x the class's Dirichlet-multinomial marginal likelihood. The
    class is the union of `slot` and `other_slot`, which may be the same.
    """
    offsets, prior, counts = data.offsets, data.prior, state.counts
    block, lane = np.uint64(slot // WIDTH), np.uint64(slot % WIDTH)
    other_block, other_lane = np.uint64(other_slot // WIDTH), np.uint64(other_slot % WIDTH)
    other_weight = 1.0 if other_slot != slot else 0.0
    size = state.sizes[slot] + other_weight * state.sizes[other_slot]
    log_weight = math.log(alpha) + math.lgamma(size)
    numerator, denominator = 1.0, 1.0
    cached_missing, cached_concentration, log_all_missing = 0.0, 0.0, 0.0
    for item in range(len(offsets) - 1):
        missing_row, n_rated, concentration = np.uint64(offsets[item]), 0.0, 0.0
        for row in range(missing_row + np.uint64(1), np.uint64(offsets[item + 1])):
            count = counts[block, row, lane] + other_weight * counts[other_block, row, other_lane]
            n_rated += count
            concentration += prior[row]
            if count > 0:
                term, numerator = _rising_factorial(prior[row], count, numerator)
                log_weight += term
        if data.missing_is_category:
            # The term of an all-missing item is cached: under the flat prior it seldom changes.
            if prior[missing_row] != cached_missing or concentration != cached_concentration:
                cached_missing, cached_concentration = prior[missing_row], concentration
                log_all_missing = math.lgamma(cached_missing + size) - math.lgamma(cached_missing)
                total = cached_missing + concentration
                log_all_missing += math.lgamma(total) - math.lgamma(total + size)
            log_weight += log_all_missing
            concentration = prior[missing_row] + size - n_rated
        term, denominator = _rising_factorial(concentration, n_rated, denominator)
        log_weight -= term
    return float(log_weight + math.log(numerator / denominator))


@helper
def _allocate_members(
    data: Observations, work: Workspace, start: int, stop: int, is_fixed: bool, stream: Array
) -> None:
    """Compute the log odds of slot 1 for members `start` to `stop`, and draw their slots.

    The two tables are set to their posterior means. If `is_fixed`, nothing is drawn.
    """
    members, split = work.members, work.split
    log_odds, assignments = work.log_odds, work.assignments
    mask = lanes.one_hot(0) + lanes.one_hot(1)
    contrast = lanes.one_hot(1) - lanes.one_hot(0)
    update_tables(data, split, as_int64(0), mask, as_bool(False), stream)
    log_prior_odds = math.log(split.sizes[1] / split.sizes[0])
    for index in range(start, stop):
        log_likelihoods = user_log_likelihoods(data, split, members[index], as_int64(0))
        log_likelihood_ratio = lanes.reduce_sum(log_likelihoods * contrast)
        log_odds[index] = min(max(log_prior_odds + log_likelihood_ratio, -12.0), 12.0)
    if not is_fixed:
        for offset in range(start, stop, WIDTH):
            scaled = variates.uniforms(stream) * (1.0 + lanes.exp(lanes.load(log_odds, offset)))
            lanes.store(assignments, offset, lanes.select_less(scaled, 1.0, 0.0, 1.0))


@helper
def _assign_current_split(work: Workspace, labels: Array, n_members: int) -> None:
    """Set the assignments to the current split: 1 outside the first anchor's class."""
    for index in range(n_members):
        work.assignments[index] = labels[work.members[index]] != labels[work.members[0]]


@helper
def _centre_prior(work: Workspace, state: ChainState, slot: int, other_slot: int) -> None:
    """Centre the proposal's prior on the pooled category proportions of the two slots.

    Under a flat prior, the part that grows first learns those proportions and attracts everyone.
    """
    counts, offsets = state.counts, work.proposal_data.offsets
    prior = work.prior
    other_weight = 1.0 if slot != other_slot else 0.0
    size = state.sizes[slot] + other_weight * state.sizes[other_slot]
    for item in range(len(offsets) - 1):
        first, stop, n_rated = offsets[item], offsets[item + 1], 0.0
        for row in range(first + 1, stop):
            full_row = work.proposal_rows[row]
            prior[row] = counts[slot // WIDTH, full_row, slot % WIDTH]
            prior[row] += other_weight * counts[other_slot // WIDTH, full_row, other_slot % WIDTH]
            n_rated += prior[row]
        prior[first] = size - n_rated
        for row in range(first, stop):
            prior[row] = (prior[row] + 1) * (stop - first) / (n_rated + stop - first)


@helper
def _propose_split(
    work: Workspace, state: ChainState, n_members: int, n_scans: int, stream: Array
) -> None:
    """Fill `work` with a new split, or replay the current one if the anchors' classes differ."""
    data, members = work.proposal_data, work.members
    split, assignments = work.split, work.assignments
    slots, sizes, counts = split.labels, split.sizes, split.counts
    labels = state.labels
    is_merge = labels[members[0]] != labels[members[1]]
    if n_scans:
        _centre_prior(work, state, labels[members[0]], labels[members[1]])
    prior = work.prior if n_scans else data.prior
    allocation_data = Observations(
        data.starts, data.rows, data.offsets, prior, data.missing_is_category
    )
    for offset in range(0, counts.size, WIDTH):
        lanes.store(counts, offset, lanes.fill(0.0))
    _assign_current_split(work, labels, n_members)
    assignments[0], assignments[1] = 0, 1
    sizes[0], sizes[1] = 0, 0
    # Sequential allocation. The first batch is the two anchors.
    start, stop = as_int64(0), as_int64(2)
    while start < n_members:
        if start:
            _allocate_members(allocation_data, work, start, stop, is_merge and n_scans == 0, stream)
        for index in range(start, stop):
            slots[index] = slot = as_int64(assignments[index])
            add_user_counts(data, counts, members[index], slot, 1.0)
            sizes[slot] += 1
        start, stop = stop, min(stop + 1 + stop // 2, n_members)
    # Restricted Gibbs scans.
    for scan in range(n_scans):
        is_fixed = is_merge and scan == n_scans - 1
        if is_fixed:
            _assign_current_split(work, labels, n_members)
        _allocate_members(data, work, as_int64(2), n_members, is_fixed, stream)
        for index in range(2, n_members):
            slot = as_int64(assignments[index])
            if slot != slots[index]:
                move_user_counts(data, counts, members[index], 1 - slot, slot)
                slots[index] = slot
                sizes[slot] += 1
                sizes[1 - slot] -= 1


@helper
def _count_all_items(data: Observations, work: Workspace, n_members: int) -> None:
    """Compute the proposed split's sufficient statistics on all items."""
    counts = work.full_split.counts
    for offset in range(0, counts.size, WIDTH):
        lanes.store(counts, offset, lanes.fill(0.0))
    for index in range(n_members):
        add_user_counts(data, counts, work.members[index], as_int64(work.split.labels[index]), 1.0)
    lanes.store(work.full_split.sizes, 0, lanes.load(work.split.sizes, 0))


@helper
def _log_proposal_probability(work: Workspace, n_members: int) -> float:
    """Return the log probability that the latest scan draws `work.assignments`."""
    log_proba = 0.0
    for offset in range(0, n_members, WIDTH):
        log_odds, index = lanes.load(work.log_odds, offset), lanes.lane_indices() + offset
        assignments = lanes.load(work.assignments, offset)
        term = log_odds * assignments - lanes.log(1.0 + lanes.exp(log_odds))
        term = lanes.select_less(index, n_members, term, 0.0)
        term = lanes.select_less(index, 2, 0.0, term)  # the anchors are not drawn
        log_proba += lanes.reduce_sum(term)
    return log_proba


@helper
def _gather_members(labels: Array, first: int, second: int, members: Array, stream: Array) -> int:
    """List the two anchors, then the rest of their classes in random order. Return the count."""
    members[0], members[1] = first, second
    n_members = 2
    for user in range(len(labels)):
        members[n_members] = user
        is_member = (labels[user] == labels[first]) | (labels[user] == labels[second])
        n_members += is_member & (user != first) & (user != second)
    for index in range(3, n_members):  # Fisher-Yates shuffle
        swap = 2 + int(variates.uniform(stream) * (index - 1))
        members[index], members[swap] = members[swap], members[index]
    return n_members


@helper
def split_or_merge(data: Observations, state: ChainState, work: Workspace, stream: Array) -> None:
    """Propose one split or merge, and accept or reject it.

    The state needs a free slot, and its tables are stale afterwards.
    """
    labels, sizes, members = state.labels, state.sizes, work.members
    n_users, alpha = len(labels), np.float64(sizes[NEW_CLASS])
    if n_users < 2:
        return
    first = int(variates.uniform(stream) * n_users)
    second = (first + 1 + int(variates.uniform(stream) * (n_users - 1))) % n_users
    first_slot, second_slot = as_int64(labels[first]), as_int64(labels[second])
    log_uniform = math.log(variates.uniform(stream))
    n_scans = _N_RESTRICTED_SCANS if variates.uniform(stream) < 0.5 else 0
    log_weight_merged = log_class_weight(data, state, first_slot, second_slot, alpha)

    if first_slot == second_slot:
        n_members = _gather_members(labels, first, second, members, stream)
        _propose_split(work, state, n_members, n_scans, stream)
        log_acceptance_ratio = -log_weight_merged - _log_proposal_probability(work, n_members)
        if len(work.proposal_rows) < len(data.prior):
            _count_all_items(data, work, n_members)
        for slot in range(2):
            log_acceptance_ratio += log_class_weight(data, work.full_split, slot, slot, alpha)
        source, target = first_slot, find_free_slot(sizes)
    else:
        log_acceptance_ratio = log_weight_merged
        for slot in (first_slot, second_slot):
            log_acceptance_ratio -= log_class_weight(data, state, slot, slot, alpha)
        if log_acceptance_ratio < log_uniform:  # the reverse proposal can only lower the ratio
            return
        n_members = _gather_members(labels, first, second, members, stream)
        _propose_split(work, state, n_members, n_scans, stream)
        log_acceptance_ratio += _log_proposal_probability(work, n_members)
        source, target = second_slot, first_slot

    if log_acceptance_ratio >= log_uniform:
        for index in range(n_members):
            if work.split.labels[index]:
                move_user_counts(data, state.counts, members[index], source, target)
                labels[members[index]] = target
                sizes[source] -= 1
                sizes[target] += 1
