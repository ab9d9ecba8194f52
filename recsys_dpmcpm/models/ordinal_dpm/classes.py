"""The class step of OrdinalDPM: the users' labels, splits and merges, and each class's factors.

Everything here conditions on the users' statistics, so its cost does not grow with the ratings.
Each class occupies a *slot*. There are enough slots for every user to have their own, but memory
that is never touched costs nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes, variates
from recsys_dpmcpm.kernels.jit import helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH, padded_size
from recsys_dpmcpm.models.dpmcpm.chain import draw_alpha
from recsys_dpmcpm.models.ordinal_dpm.statistics import (
    count_statistics,
    factorize,
    fill_normals,
    solve_factors,
)


class ClassTable(NamedTuple):
    """The classes' parameters. A slot of size 0 is free."""

    sizes: Array  # (n_slots,) float32
    factors: Array  # (n_slots, rank) float32
    # The monomials of the factors whose dot product with a user's statistics is the log likelihood.
    monomials: Array  # (n_slots / WIDTH, n_statistics, WIDTH) float32


class Workspace(NamedTuple):
    weights: Array  # (n_slots,) float32, one user's unnormalised class probabilities
    cholesky: Array  # (rank + 1, rank) float64
    noise: Array  # (padded rank,) float32
    stream: Array


def allocate_classes(n_slots: int, rank: int) -> tuple[ClassTable, Workspace]:
    n_slots = padded_size(n_slots)
    monomials = aligned_zeros((n_slots // WIDTH, count_statistics(rank), WIDTH))
    table = ClassTable(aligned_zeros((n_slots,)), aligned_zeros((n_slots, rank)), monomials)
    cholesky, noise = np.zeros((rank + 1, rank)), aligned_zeros((padded_size(rank),))
    return table, Workspace(aligned_zeros((n_slots,)), cholesky, noise, np.zeros(1, np.uint64))


@helper
def _set_monomials(table: ClassTable, slot: int) -> None:
    factors, monomials = table.factors[slot], table.monomials[slot // WIDTH]
    lane, index = slot % WIDTH, len(factors)
    for row in range(len(factors)):
        monomials[row, lane] = factors[row]
        for column in range(row):
            monomials[index + column, lane] = -factors[row] * factors[column]
        monomials[index + row, lane] = -0.5 * factors[row] ** 2
        index += row + 1


@kernel
def set_monomials(table: ClassTable, n_slots: int) -> None:
    """Compute the monomials of the first `n_slots` classes from their factors."""
    for slot in range(n_slots):
        _set_monomials(table, slot)


@helper
def _class_weights(
    statistics: Array, table: ClassTable, n_slots: int, weights: Array
) -> tuple[float, float]:
    """Fill `weights` with size x likelihood for each slot, up to a common factor.

    Returns their sum, and the logarithm of that factor.
    """
    log_max = lanes.fill(-1e30)
    for slot in range(0, n_slots, WIDTH):
        first = slot * len(statistics)
        even, odd = lanes.fill(0.0), lanes.fill(0.0)  # two sums, so that the additions overlap
        for index in range(0, len(statistics) - 1, 2):
            even += lanes.load(table.monomials, first + index * WIDTH) * statistics[index]
            odd += lanes.load(table.monomials, first + (index + 1) * WIDTH) * statistics[index + 1]
        if len(statistics) % 2:
            last = len(statistics) - 1
            even += lanes.load(table.monomials, first + last * WIDTH) * statistics[last]
        log_likelihood = lanes.select_less(0.0, lanes.load(table.sizes, slot), even + odd, -np.inf)
        lanes.store(weights, slot, log_likelihood)
        log_max = lanes.maximum(log_max, log_likelihood)
    shift, total = lanes.reduce_max(log_max), lanes.fill(0.0)
    for slot in range(0, n_slots, WIDTH):
        weight = lanes.load(table.sizes, slot) * lanes.exp(lanes.load(weights, slot) - shift)
        lanes.store(weights, slot, weight)
        total += weight
    return float(lanes.reduce_sum(total)), float(shift)


@helper
def _draw_slot(
    statistics: Array, n_slots: int, total: float, log_scale: float, alpha: float, work: Workspace
) -> int:
    """Draw a slot by `work.weights`, or -1 for a new class, whose posterior is left factorised."""
    new_weight = 0.0
    if alpha > 0:
        log_new_weight = math.log(alpha) + factorize(statistics, work.cholesky) - log_scale
        new_weight = math.exp(min(log_new_weight, 100.0))
    threshold = variates.uniform(work.stream) * (total + new_weight)
    if threshold >= total:
        return -1
    last_possible = -1  # in case rounding leaves the threshold unreached
    for slot in range(n_slots):
        threshold -= work.weights[slot]
        if threshold < 0:
            return slot
        last_possible = slot if work.weights[slot] > 0 else last_possible
    return last_possible


@helper
def _find_free_slot(sizes: Array) -> int:
    slot = 0
    while sizes[slot] > 0:
        slot += 1
    return slot


@kernel
def draw_labels(
    statistics: Array, labels: Array, table: ClassTable, alpha: float, work: Workspace
) -> None:
    """Draw each user's class from the Chinese restaurant process (Neal's Algorithm 2, 2000).

    With an `alpha` of 0 the draw is conditional on the set of classes: none opens or closes.
    That saves a factorisation for each user.
    """
    n_slots = labels.max() + 1
    for user in range(len(labels)):
        if alpha == 0 and table.sizes[labels[user]] == 1:
            continue
        table.sizes[labels[user]] -= 1
        total, log_scale = _class_weights(statistics[user], table, n_slots, work.weights)
        slot = _draw_slot(statistics[user], n_slots, total, log_scale, alpha, work)
        if slot < 0:
            slot = _find_free_slot(table.sizes)
            n_slots = max(n_slots, slot + 1)
            fill_normals(work.noise, work.stream)
            solve_factors(work.cholesky, work.noise, table.factors[slot])
            _set_monomials(table, slot)
        labels[user] = slot
        table.sizes[slot] += 1


@kernel
def sum_by_class(statistics: Array, labels: Array, n_slots: int) -> Array:
    """Return each class's statistics, (n_slots, n_statistics)."""
    totals = np.zeros((n_slots, statistics.shape[1]))
    for user in range(len(labels)):
        for index in range(statistics.shape[1]):
            totals[labels[user], index] += statistics[user, index]
    return totals


@helper
def _log_split_odds(
    first: Array, second: Array, merged: Array, alpha: float, work: Workspace
) -> float:
    """Return the log acceptance ratio of a split into classes with these statistics.

    The proposal draws the split from its prior, so only alpha and the likelihoods remain.
    """
    log_split = factorize(first, work.cholesky) + factorize(second, work.cholesky)
    return math.log(alpha) + log_split - factorize(merged, work.cholesky)


@kernel
def split_and_merge(
    statistics: Array,
    labels: Array,
    sizes: Array,
    totals: Array,
    alpha: float,
    n_moves: int,
    work: Workspace,
) -> None:
    """Propose `n_moves` splits or merges, with the factors integrated out.

    Two anchor users are picked at random. If their classes differ, a merge is proposed, and
    otherwise a split whose other members follow a Polya urn. Splits are seldom accepted, as the
    label step opens classes easily. The merges remove duplicates of a class, which it cannot.
    `totals` needs `n_moves` spare rows.
    """
    n_users, n_statistics = statistics.shape
    moved = np.empty(n_users, np.int64)
    proposal, rest = np.empty(n_statistics), np.empty(n_statistics)
    for _ in range(n_moves if n_users > 1 else 0):
        first = int(variates.uniform(work.stream) * n_users)
        second = (first + 1 + int(variates.uniform(work.stream) * (n_users - 1))) % n_users
        slot, other = labels[first], labels[second]
        log_uniform = math.log(variates.uniform(work.stream))
        if slot != other:
            for index in range(n_statistics):
                proposal[index] = totals[slot, index] + totals[other, index]
            if log_uniform < -_log_split_odds(totals[slot], totals[other], proposal, alpha, work):
                for user in range(n_users):
                    labels[user] = slot if labels[user] == other else labels[user]
                for index in range(n_statistics):
                    totals[slot, index] = proposal[index]
                sizes[slot], sizes[other] = sizes[slot] + sizes[other], 0
            continue
        # By de Finetti's theorem, the urn is a uniform share with which each member moves.
        share, n_moved = variates.uniform(work.stream), 0
        for index in range(n_statistics):
            proposal[index] = 0
        for user in range(n_users):
            if labels[user] != slot or user == first:
                continue
            if user == second or variates.uniform(work.stream) < share:
                moved[n_moved] = user
                n_moved += 1
                for index in range(n_statistics):
                    proposal[index] += statistics[user, index]
        for index in range(n_statistics):
            rest[index] = totals[slot, index] - proposal[index]
        if log_uniform < _log_split_odds(rest, proposal, totals[slot], alpha, work):
            other = _find_free_slot(sizes)
            for user in moved[:n_moved]:
                labels[user] = other
            for index in range(n_statistics):
                totals[slot, index], totals[other, index] = rest[index], proposal[index]
            sizes[slot], sizes[other] = sizes[slot] - n_moved, n_moved


@kernel
def draw_factors(totals: Array, table: ClassTable, work: Workspace) -> None:
    """Draw each class's factors from their normal posterior, given its statistics in `totals`."""
    for slot in range(len(totals)):
        factorize(totals[slot], work.cholesky)
        fill_normals(work.noise, work.stream)
        solve_factors(work.cholesky, work.noise, table.factors[slot])
        _set_monomials(table, slot)


@kernel
def draw_concentration(alpha: float, n_classes: int, n_users: int, work: Workspace) -> float:
    return draw_alpha(alpha, n_classes, n_users, work.stream)


@kernel
def draw_new_users(
    statistics: Array,
    table: ClassTable,
    alpha: float,
    seed: int,
    work: Workspace,
    factors: Array,
    proba: Array,
) -> None:
    """Draw each new user's `factors`: a class's, or their own if they open a new class.

    `proba`, (n_users, n_classes), gets their probabilities of the existing classes. The classes do
    not change, and every user gets the same random numbers.
    """
    n_classes = proba.shape[1]
    for user in range(len(statistics)):
        work.stream[0] = seed
        total, log_scale = _class_weights(statistics[user], table, n_classes, work.weights)
        for slot in range(n_classes):
            proba[user, slot] = work.weights[slot] / total
        slot = _draw_slot(statistics[user], n_classes, total, log_scale, alpha, work)
        if slot < 0:
            fill_normals(work.noise, work.stream)
            solve_factors(work.cholesky, work.noise, factors[user])
        else:
            for index in range(factors.shape[1]):
                factors[user, index] = table.factors[slot, index]
