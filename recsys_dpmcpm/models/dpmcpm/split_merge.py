"""A Metropolis-Hastings move that splits one class or merges two, with the tables integrated out.

With many items a single user almost never founds a class, so Gibbs steps alone leave k near its
start. Two users are picked. If they share a class it may split, and if not their classes may merge.
A split deals the members out in random order, in growing batches, each scored against those dealt
before it (after Dahl, 2003). That alone suits merges best. Half of the moves go on to refine the
split by restricted scans, the last of which is the proposal (after Jain and Neal, 2004); those find
more splits. A merge replays the same steps to learn the chance of the present split.

Where the tables are long beside the ratings, a split is proposed from the most rated items alone.
It is judged on all of them, so the posterior stays exact.
"""

import math
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, count_codes
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import as_bool, as_int64, helper, inline
from recsys_dpmcpm.kernels.lanes import WIDTH
from recsys_dpmcpm.models.dpmcpm.class_tables import update_tables
from recsys_dpmcpm.models.dpmcpm.gibbs import class_scores
from recsys_dpmcpm.models.dpmcpm.state import (
    NEW_CLASS,
    Classes,
    Observations,
    count_user,
    empty_classes,
    free_slot,
    move_user,
)

CORE_ROWS = 2048  # proposals see at least this much of the tables

_RATINGS_FOR_A_ROW = 32
_REFINING_SCANS = 4
_MULTIPLIED = 8


class Workspace(NamedTuple):
    """Indexed by position in `members`: the two picked users, then the rest of their classes."""

    members: Array  # int64
    halves: Classes  # the proposed split, in slots 0 and 1
    log_odds: Array  # float32, of slot 1 in the latest scan
    choices: Array  # float32, the slots drawn in the latest scan
    prior: Array  # (n_core_rows,) float64, centred on all the members' shares
    core: Observations  # what proposals see
    core_rows: Array  # (n_core_rows,) int64, its rows' places in the whole tables
    whole: Classes  # the proposed split on all items; the same as `halves` if the core is all


def _core(data: Observations) -> tuple[Observations, Array]:
    sizes, n_rows = np.diff(data.offsets), len(data.prior)
    row_items = np.repeat(np.arange(len(sizes)), sizes)
    raters = np.add.reduceat(count_codes(data.rows.view(np.int32), n_rows), data.offsets[:-1])
    order, is_core = np.argsort(-raters, kind="stable"), np.zeros(len(sizes), bool)
    is_core[order] = np.cumsum(sizes[order]) <= max(CORE_ROWS, len(data.rows) // _RATINGS_FOR_A_ROW)
    if is_core.all() or not is_core.any():
        return data, np.arange(n_rows)
    is_kept = is_core[row_items][data.rows]
    core = Observations(
        np.append(0, np.cumsum(is_kept))[data.starts].astype(np.uint64),
        (np.cumsum(is_core[row_items]) - 1).astype(np.uint32)[data.rows[is_kept]],
        np.append(0, np.cumsum(sizes[is_core])),
        data.prior[is_core[row_items]],
        data.missing_is_category,
    )
    return core, np.flatnonzero(is_core[row_items])


def new_workspace(data: Observations) -> Workspace:
    room, (core, core_rows) = lanes.padded(len(data.starts) - 1 + WIDTH), _core(data)
    halves = empty_classes(np.zeros(room, np.int32), len(core_rows), 2)
    whole = halves if core is data else empty_classes(halves.labels, len(data.prior), 2)
    log_odds, choices = np.zeros((2, room), np.float32)
    members, prior = np.zeros(room, np.int64), np.ones(len(core_rows))
    return Workspace(members, halves, log_odds, choices, prior, core, core_rows, whole)


@inline
def _rising(start: float, count: float, product: float) -> tuple[float, float]:
    """gamma(start + count) / gamma(start) x `product`, as a logarithm and a factor left over.

    Most counts are small, and multiplying is far quicker than a logarithm.
    """
    if count > _MULTIPLIED:
        return math.lgamma(start + count) - math.lgamma(start), product
    for step in range(int(count)):
        product *= start + step
    return (0.0, product) if 1e-100 < product < 1e100 else (math.log(product), 1.0)


@helper
def log_class_weight(
    data: Observations, classes: Classes, slot: int, joined: int, alpha: float
) -> float:
    """A class's factor in the posterior of a partition: alpha x (size - 1)! x its evidence.

    The class is slots `slot` and `joined` together; they may be the same.
    """
    offsets, prior, counts = data.offsets, data.prior, classes.counts
    block, lane = np.uint64(slot // WIDTH), np.uint64(slot % WIDTH)
    other_block, other_lane = np.uint64(joined // WIDTH), np.uint64(joined % WIDTH)
    extra = 1.0 if joined != slot else 0.0
    size = classes.sizes[slot] + extra * classes.sizes[joined]
    result, above, below = math.log(alpha) + math.lgamma(size), 1.0, 1.0
    known_missing, known_strength, all_missing = 0.0, 0.0, 0.0
    for item in range(len(offsets) - 1):
        first, rated, strength = np.uint64(offsets[item]), 0.0, 0.0
        for row in range(first + np.uint64(1), np.uint64(offsets[item + 1])):
            count = counts[block, row, lane] + extra * counts[other_block, row, other_lane]
            rated, strength = rated + count, strength + prior[row]
            if count > 0:
                term, above = _rising(prior[row], count, above)
                result += term
        if data.missing_is_category:
            if prior[first] != known_missing or strength != known_strength:  # seldom, if flat
                known_missing, known_strength = prior[first], strength
                all_missing = math.lgamma(known_missing + size) - math.lgamma(known_missing)
                total = known_missing + strength
                all_missing += math.lgamma(total) - math.lgamma(total + size)
            result, strength = result + all_missing, prior[first] + size - rated
        term, below = _rising(strength, rated, below)
        result -= term
    return float(result + math.log(above / below))


@helper
def _allocate(
    data: Observations, work: Workspace, start: int, stop: int, given: bool, stream: Array
) -> None:
    """Score members `start` to `stop` against the two halves; draw their sides unless `given`."""
    members, halves, log_odds, choices = work.members, work.halves, work.log_odds, work.choices
    both, contrast = lanes.one_hot(0) + lanes.one_hot(1), lanes.one_hot(1) - lanes.one_hot(0)
    update_tables(data, halves, as_int64(0), both, as_bool(False), stream)
    prior_odds = math.log(halves.sizes[1] / halves.sizes[0])
    for index in range(start, stop):
        scores = class_scores(data, halves, members[index], as_int64(0))
        gap = lanes.total(scores * contrast)
        log_odds[index] = min(max(prior_odds + gap, -12.0), 12.0)
    if not given:
        for at in range(start, stop, WIDTH):
            scaled = variates.uniforms(stream) * (1.0 + lanes.exp(lanes.load(log_odds, at)))
            lanes.store(choices, at, lanes.select_less(scaled, 1.0, 0.0, 1.0))


@helper
def _follow_labels(work: Workspace, labels: Array, n_members: int) -> None:
    for index in range(n_members):
        work.choices[index] = labels[work.members[index]] != labels[work.members[0]]


@helper
def _centre_prior(work: Workspace, classes: Classes, one: int, other: int) -> None:
    """Under a flat prior the half that grows first learns the common shares and takes everyone."""
    counts, offsets, out = classes.counts, work.core.offsets, work.prior
    extra = 1.0 if one != other else 0.0
    size = classes.sizes[one] + extra * classes.sizes[other]
    for item in range(len(offsets) - 1):
        first, stop, rated = offsets[item], offsets[item + 1], 0.0
        for row in range(first + 1, stop):
            out[row] = counts[one // WIDTH, work.core_rows[row], one % WIDTH]
            out[row] += extra * counts[other // WIDTH, work.core_rows[row], other % WIDTH]
            rated += out[row]
        out[first] = size - rated
        for row in range(first, stop):
            out[row] = (out[row] + 1) * (stop - first) / (rated + stop - first)


@helper
def _propose_split(
    work: Workspace, classes: Classes, n_members: int, scans: int, stream: Array
) -> None:
    """Fill `work` with a split: a new one, or the present one if the two users are apart."""
    data, members, halves, choices = work.core, work.members, work.halves, work.choices
    sides, sizes, counts = halves.labels, halves.sizes, halves.counts
    labels = classes.labels
    apart = labels[members[0]] != labels[members[1]]
    if scans:
        _centre_prior(work, classes, labels[members[0]], labels[members[1]])
    prior = work.prior if scans else data.prior
    dealing = Observations(data.starts, data.rows, data.offsets, prior, data.missing_is_category)
    for at in range(0, counts.size, WIDTH):
        lanes.store(counts, at, lanes.fill(0.0))
    _follow_labels(work, labels, n_members)
    choices[0], choices[1], sizes[0], sizes[1] = 0, 1, 0, 0
    start, stop = as_int64(0), as_int64(2)
    while start < n_members:
        if start:
            _allocate(dealing, work, start, stop, apart and scans == 0, stream)
        for index in range(start, stop):
            sides[index] = side = as_int64(choices[index])
            count_user(data, counts, members[index], side, 1.0)
            sizes[side] += 1
        start, stop = stop, min(stop + 1 + stop // 2, n_members)
    for scan in range(scans):
        given = apart and scan == scans - 1
        if given:
            _follow_labels(work, labels, n_members)
        _allocate(data, work, as_int64(2), n_members, given, stream)
        for index in range(2, n_members):
            side = as_int64(choices[index])
            if side != sides[index]:
                move_user(data, counts, members[index], 1 - side, side)
                sides[index] = side
                sizes[side] += 1
                sizes[1 - side] -= 1


@helper
def _count_whole(data: Observations, work: Workspace, n_members: int) -> None:
    counts = work.whole.counts
    for at in range(0, counts.size, WIDTH):
        lanes.store(counts, at, lanes.fill(0.0))
    for index in range(n_members):
        count_user(data, counts, work.members[index], as_int64(work.halves.labels[index]), 1.0)
    lanes.store(work.whole.sizes, 0, lanes.load(work.halves.sizes, 0))


@helper
def _log_proposal(work: Workspace, n_members: int) -> float:
    """The log probability that the latest scan draws `work.choices`."""
    result = 0.0
    for at in range(0, n_members, WIDTH):
        log_odds, index = lanes.load(work.log_odds, at), lanes.lane_indices() + at
        term = log_odds * lanes.load(work.choices, at) - lanes.log(1.0 + lanes.exp(log_odds))
        term = lanes.select_less(index, 2, 0.0, lanes.select_less(index, n_members, term, 0.0))
        result += lanes.total(term)
    return result


@helper
def _gather_members(labels: Array, first: int, second: int, members: Array, stream: Array) -> int:
    members[0], members[1], found = first, second, 2
    for user in range(len(labels)):
        members[found] = user
        shares_class = (labels[user] == labels[first]) | (labels[user] == labels[second])
        found += shares_class & (user != first) & (user != second)
    for index in range(3, found):
        partner = 2 + int(variates.uniform(stream) * (index - 1))
        members[index], members[partner] = members[partner], members[index]
    return found


@helper
def split_or_merge(data: Observations, classes: Classes, work: Workspace, stream: Array) -> None:
    """Try one move. Needs a free slot, and leaves the tables stale."""
    labels, sizes, members = classes.labels, classes.sizes, work.members
    n_users, alpha = len(labels), np.float64(sizes[NEW_CLASS])
    if n_users < 2:
        return
    first = int(variates.uniform(stream) * n_users)
    second = (first + 1 + int(variates.uniform(stream) * (n_users - 1))) % n_users
    home, other = as_int64(labels[first]), as_int64(labels[second])
    threshold = math.log(variates.uniform(stream))
    scans = _REFINING_SCANS if variates.uniform(stream) < 0.5 else 0
    together = log_class_weight(data, classes, home, other, alpha)

    if home == other:
        n_members = _gather_members(labels, first, second, members, stream)
        _propose_split(work, classes, n_members, scans, stream)
        gain = -together - _log_proposal(work, n_members)
        if len(work.core_rows) < len(data.prior):
            _count_whole(data, work, n_members)
        for side in range(2):
            gain += log_class_weight(data, work.whole, side, side, alpha)
        source, target = home, free_slot(sizes)
    else:
        gain = together
        for slot in (home, other):
            gain -= log_class_weight(data, classes, slot, slot, alpha)
        if gain < threshold:  # the reverse proposal's probability can only lower the gain
            return
        n_members = _gather_members(labels, first, second, members, stream)
        _propose_split(work, classes, n_members, scans, stream)
        gain += _log_proposal(work, n_members)
        source, target = other, home

    if gain >= threshold:
        for index in range(n_members):
            if work.halves.labels[index]:
                move_user(data, classes.counts, members[index], source, target)
                labels[members[index]] = target
                sizes[source] -= 1
                sizes[target] += 1
