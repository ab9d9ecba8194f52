"""A Metropolis-Hastings move that splits one class or merges two, with the tables integrated out.

With many items a single user almost never founds a class, so Gibbs steps alone leave k near its
start. Two users are picked. If they share a class it may split, and if not their classes may merge.
A split deals the members out in random order, in growing batches, each scored against those dealt
before it (after Dahl, 2003). That alone suits merges best. Half of the moves go on to refine the
split by restricted scans, the last of which is the proposal (after Jain and Neal, 2004); those find
more splits. A merge replays the same steps to learn the chance of the present split.
"""

import math
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import draws, lanes
from recsys_dpmcpm.kernels.jit import helper, widen
from recsys_dpmcpm.kernels.lanes import WIDTH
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
from recsys_dpmcpm.models.dpmcpm.tables import update_tables

_REFINING_SCANS = 4


class Workspace(NamedTuple):
    """Indexed by position in `members`: the two picked users, then the rest of their classes."""

    members: Array  # int64
    halves: Classes  # the proposed split, in slots 0 and 1
    log_odds: Array  # float32, of slot 1 in the latest scan
    choices: Array  # float32, the slots drawn in the latest scan
    prior: Array  # (n_rows,) float64, centred on all the members' shares


def new_workspace(n_users: int, n_rows: int) -> Workspace:
    room = lanes.padded(n_users + WIDTH)
    halves = empty_classes(np.zeros(room, np.int32), n_rows, 2)
    log_odds, choices = np.zeros((2, room), np.float32)
    return Workspace(np.zeros(room, np.int64), halves, log_odds, choices, np.ones(n_rows))


@helper
def log_class_weight(
    data: Observations, classes: Classes, slot: int, joined: int, alpha: float
) -> float:
    """A class's factor in the posterior of a partition: alpha x (size - 1)! x its evidence.

    The class is slots `slot` and `joined` together; they may be the same.
    """
    offsets, prior, counts = data.offsets, data.prior, classes.counts
    extra = 1.0 if joined != slot else 0.0
    size = classes.sizes[slot] + extra * classes.sizes[joined]
    result = math.log(alpha) + math.lgamma(size)
    for item in range(len(offsets) - 1):
        first, rated, strength = offsets[item], 0.0, 0.0
        for row in range(first + 1, offsets[item + 1]):
            count = counts[slot // WIDTH, row, slot % WIDTH]
            count += extra * counts[joined // WIDTH, row, joined % WIDTH]
            rated, strength = rated + count, strength + prior[row]
            if count > 0:
                result += math.lgamma(prior[row] + count) - math.lgamma(prior[row])
        if data.missing_is_category:
            result += math.lgamma(prior[first] + size - rated) - math.lgamma(prior[first])
            rated, strength = size, strength + prior[first]
        result += math.lgamma(strength) - math.lgamma(strength + rated)
    return float(result)


@helper
def _allocate(
    data: Observations, work: Workspace, start: int, stop: int, given: bool, stream: Array
) -> None:
    """Score members `start` to `stop` against the two halves; draw their sides unless `given`."""
    members, halves, log_odds, choices, _ = work
    both, contrast = lanes.one_hot(0) + lanes.one_hot(1), lanes.one_hot(1) - lanes.one_hot(0)
    update_tables(data, halves, 0, both, False, stream)
    prior_odds = math.log(halves.sizes[1] / halves.sizes[0])
    for index in range(start, stop):
        scores = class_scores(data, halves, members[index], 0)
        gap = lanes.total(scores * contrast)
        log_odds[index] = min(max(prior_odds + gap, -12.0), 12.0)
    if not given:
        for at in range(start, stop, WIDTH):
            scaled = draws.uniforms(stream) * (1.0 + lanes.exp(lanes.load(log_odds, at)))
            lanes.store(choices, at, lanes.select_less(scaled, 1.0, 0.0, 1.0))


@helper
def _follow_labels(work: Workspace, labels: Array, n_members: int) -> None:
    for index in range(n_members):
        work.choices[index] = labels[work.members[index]] != labels[work.members[0]]


@helper
def _centre_prior(data: Observations, classes: Classes, one: int, other: int, out: Array) -> None:
    """Under a flat prior the half that grows first learns the common shares and takes everyone."""
    counts, offsets = classes.counts, data.offsets
    extra = 1.0 if one != other else 0.0
    size = classes.sizes[one] + extra * classes.sizes[other]
    for item in range(len(offsets) - 1):
        first, stop, rated = offsets[item], offsets[item + 1], 0.0
        for row in range(first + 1, stop):
            out[row] = counts[one // WIDTH, row, one % WIDTH]
            out[row] += extra * counts[other // WIDTH, row, other % WIDTH]
            rated += out[row]
        out[first] = size - rated
        for row in range(first, stop):
            out[row] = (out[row] + 1) * (stop - first) / (rated + stop - first)


@helper
def _propose_split(
    data: Observations, work: Workspace, classes: Classes, n_members: int, scans: int, stream: Array
) -> None:
    """Fill `work` with a split: a new one, or the present one if the two users are apart."""
    members, halves, _, choices, _ = work
    sides, sizes, counts = halves.labels, halves.sizes, halves.counts
    labels = classes.labels
    apart = labels[members[0]] != labels[members[1]]
    if scans:
        _centre_prior(data, classes, labels[members[0]], labels[members[1]], work.prior)
    prior = work.prior if scans else data.prior
    dealing = Observations(data.starts, data.rows, data.offsets, prior, data.missing_is_category)
    for at in range(0, counts.size, WIDTH):
        lanes.store(counts, at, lanes.fill(0.0))
    _follow_labels(work, labels, n_members)
    choices[0], choices[1], sizes[0], sizes[1] = 0, 1, 0, 0
    start, stop = 0, 2
    while start < n_members:
        if start:
            _allocate(dealing, work, start, stop, apart and scans == 0, stream)
        for index in range(start, stop):
            sides[index] = side = widen(choices[index])
            count_user(data, counts, members[index], side, 1.0)
            sizes[side] += 1
        start, stop = stop, min(stop + 1 + stop // 2, n_members)
    for scan in range(scans):
        given = apart and scan == scans - 1
        if given:
            _follow_labels(work, labels, n_members)
        _allocate(data, work, 2, n_members, given, stream)
        for index in range(2, n_members):
            side = widen(choices[index])
            if side != sides[index]:
                move_user(data, counts, members[index], 1 - side, side)
                sides[index] = side
                sizes[side] += 1
                sizes[1 - side] -= 1


@helper
def _log_proposal(work: Workspace, n_members: int) -> float:
    """The log probability that the latest scan draws `work.choices`."""
    result = 0.0
    for at in range(0, n_members, WIDTH):
        log_odds, index = lanes.load(work.log_odds, at), lanes.lane_numbers() + at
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
        partner = 2 + int(draws.uniform(stream) * (index - 1))
        members[index], members[partner] = members[partner], members[index]
    return found


@helper
def split_or_merge(data: Observations, classes: Classes, work: Workspace, stream: Array) -> None:
    """Try one move. Needs a free slot, and leaves the tables stale."""
    labels, sizes, members = classes.labels, classes.sizes, work.members
    n_users, alpha = len(labels), np.float64(sizes[NEW_CLASS])
    if n_users < 2:
        return
    first = int(draws.uniform(stream) * n_users)
    second = (first + 1 + int(draws.uniform(stream) * (n_users - 1))) % n_users
    home, other = widen(labels[first]), widen(labels[second])
    threshold = math.log(draws.uniform(stream))
    scans = _REFINING_SCANS if draws.uniform(stream) < 0.5 else 0
    together = log_class_weight(data, classes, home, other, alpha)

    if home == other:
        n_members = _gather_members(labels, first, second, members, stream)
        _propose_split(data, work, classes, n_members, scans, stream)
        gain = -together - _log_proposal(work, n_members)
        for side in range(2):
            gain += log_class_weight(data, work.halves, side, side, alpha)
        source, target = home, free_slot(sizes)
    else:
        gain = together
        for slot in (home, other):
            gain -= log_class_weight(data, classes, slot, slot, alpha)
        if gain < threshold:  # the reverse proposal's probability can only lower the gain
            return
        n_members = _gather_members(labels, first, second, members, stream)
        _propose_split(data, work, classes, n_members, scans, stream)
        gain += _log_proposal(work, n_members)
        source, target = other, home

    if gain >= threshold:
        for index in range(n_members):
            if work.halves.labels[index]:
                move_user(data, classes.counts, members[index], source, target)
                labels[members[index]] = target
                sizes[source] -= 1
                sizes[target] += 1
