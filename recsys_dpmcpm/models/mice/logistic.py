"""Weighted multinomial logistic regression on categorical predictors.

A case is the list of its categories' rows in the coefficient table, so a product with the one-hot
design is one vector addition per predictor. MICE fits about a thousand of these per data set, and
scikit-learn's general solver is too slow for that.
"""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH

INTERCEPT = 0  # the row of the coefficient table that every case has

_MAX_STEPS = 200


class Problem(NamedTuple):
    """Predictors are centred on `shares`, which spares the solver its worst direction.

    Outcomes and weights past the last of `rows` belong to imagined cases at that centre.
    """

    rows: Array  # (n_cases, n_predictors) uint32
    outcomes: Array  # int64
    weights: Array  # float32
    shares: Array  # (n_rows,) float32, each category's weighted share of the cases
    precisions: Array  # (n_rows,) float32, of the normal prior
    centres: Array  # (n_rows, width) float32, the prior's mean; 0 past `n_levels`
    n_levels: int


@helper
def _logits(rows: Array, shares: Array, table: Array, out: Array) -> None:
    width = table.shape[1]
    for at in range(0, width, WIDTH):
        offset = lanes.load(table, INTERCEPT * width + at)
        for case in range(len(rows), len(out)):
            lanes.store(out, case * width + at, offset)
        for row in range(INTERCEPT + 1, len(shares)):
            offset -= lanes.load(table, row * width + at) * shares[row]
        for case in range(len(rows)):
            even, odd = offset, lanes.fill(0.0)
            for place in range(1, rows.shape[1], 2):
                even += lanes.load(table, rows[case, place - 1] * width + at)
                odd += lanes.load(table, rows[case, place] * width + at)
            if rows.shape[1] % 2:
                even += lanes.load(table, rows[case, rows.shape[1] - 1] * width + at)
            lanes.store(out, case * width + at, even + odd)


@helper
def _softmax(logits: Array, change: Array, step: float, n_levels: int, out: Array) -> None:
    """The probabilities of `logits + step * change`."""
    width = logits.shape[1]
    for case in range(0, logits.size, width):
        best, mass = lanes.fill(-np.inf), lanes.fill(0.0)
        for at in range(0, width, WIDTH):
            score = lanes.load(logits, case + at) + lanes.load(change, case + at) * step
            score = lanes.select_less(lanes.lane_indices() + at, n_levels, score, -np.inf)
            lanes.store(out, case + at, score)
            best = lanes.maximum(best, score)
        peak = lanes.largest(best)
        for at in range(case, case + width, WIDTH):
            weight = lanes.exp(lanes.maximum(lanes.load(out, at) - peak, -30.0))
            weight = lanes.select_less(lanes.load(out, at), -1e30, 0.0, weight)
            lanes.store(out, at, weight)
            mass += weight
        for at in range(case, case + width, WIDTH):
            lanes.store(out, at, lanes.load(out, at) / lanes.total(mass))


@helper
def _gradient(problem: Problem, table: Array, chances: Array, out: Array) -> None:
    rows, width = problem.rows, table.shape[1]
    for at in range(0, width, WIDTH):
        for row in range(len(table)):
            place = row * width + at
            pull = lanes.load(table, place) - lanes.load(problem.centres, place)
            lanes.store(out, place, pull * problem.precisions[row])
        overall = lanes.fill(0.0)
        for case in range(len(chances)):
            error = lanes.load(chances, case * width + at) - lanes.one_hot(
                problem.outcomes[case] - at
            )
            error *= problem.weights[case]
            if case >= len(rows):
                lanes.store(
                    out, INTERCEPT * width + at, lanes.load(out, INTERCEPT * width + at) + error
                )
                continue
            overall += error
            for predictor in range(rows.shape[1]):
                place = rows[case, predictor] * width + at
                lanes.store(out, place, lanes.load(out, place) + error)
        for row in range(len(table)):
            share = -1.0 if row == INTERCEPT else problem.shares[row]
            lanes.store(out, row * width + at, lanes.load(out, row * width + at) - overall * share)


@helper
def _dot(one: Array, other: Array, row_weights: Array) -> float:
    result, width = lanes.fill(0.0), one.shape[1]
    for row in range(len(one)):
        for at in range(row * width, (row + 1) * width, WIDTH):
            result += lanes.load(one, at) * lanes.load(other, at) * row_weights[row]
    return float(lanes.total(result))


@helper
def _combine(target: Array, keep: float, source: Array, add: float, row_weights: Array) -> None:
    width = target.shape[1]
    for row in range(len(target)):
        for at in range(row * width, (row + 1) * width, WIDTH):
            mixed = lanes.load(target, at) * keep + lanes.load(source, at) * (
                add * row_weights[row]
            )
            lanes.store(target, at, mixed)


@helper
def _along(problem: Problem, chances: Array, change: Array) -> tuple[float, float]:
    """The likelihood term's slope and curvature when the logits move by `change`."""
    slope, curvature, width = 0.0, 0.0, chances.shape[1]
    for case in range(len(chances)):
        first, second = lanes.fill(0.0), lanes.fill(0.0)
        for at in range(case * width, (case + 1) * width, WIDTH):
            moved = lanes.load(chances, at) * lanes.load(change, at)
            first, second = first + moved, second + moved * lanes.load(change, at)
        mean = lanes.total(first)
        slope += problem.weights[case] * (mean - change[case, problem.outcomes[case]])
        curvature += problem.weights[case] * (lanes.total(second) - mean * mean)
    return slope, curvature


@kernel
def _minimize(
    problem: Problem,
    table: Array,
    scales: Array,
    ones: Array,
    tolerance: float,
    by_row: Array,
    by_case: Array,
) -> None:
    """Conjugate gradients (Polak-Ribiere), preconditioned by `scales`, with Newton line steps."""
    gradient, previous, direction = by_row[0], by_row[1], by_row[2]
    logits, change, chances = by_case[0], by_case[1], by_case[2]
    _logits(problem.rows, problem.shares, table, logits)
    _softmax(logits, change, 0.0, problem.n_levels, chances)
    previous_size = np.inf
    for _ in range(_MAX_STEPS):
        gradient, previous = previous, gradient
        _gradient(problem, table, chances, gradient)
        size = _dot(gradient, gradient, scales)
        if size < tolerance:
            return
        momentum = max((size - _dot(gradient, previous, scales)) / previous_size, 0.0)
        if momentum * _dot(gradient, direction, ones) > 0.5 * size:  # it would barely descend
            momentum = 0.0
        _combine(direction, momentum, gradient, -1.0, scales)
        previous_size, descent = size, _dot(gradient, direction, ones)
        _logits(problem.rows, problem.shares, direction, change)
        stiffness = _dot(direction, direction, problem.precisions)
        start_slope, curvature = _along(problem, chances, change)
        step = -descent / (max(curvature, 0.0) + stiffness)
        for _ in range(30):  # Newton's step overshoots where probabilities are near 0 or 1
            _softmax(logits, change, step, problem.n_levels, chances)
            slope = descent + _along(problem, chances, change)[0] - start_slope + step * stiffness
            if slope < -0.3 * descent:
                break
            step *= 0.5
        _combine(table, 1.0, direction, step, ones)
        _combine(logits, 1.0, change, step, ones)


@kernel
def _predict(rows: Array, shares: Array, table: Array, n_levels: int, out: Array) -> None:
    _logits(rows, shares, table, out)
    _softmax(out, out, 0.0, n_levels, out)


@kernel
def _add_up(rows: Array, weights: Array, totals: Array) -> None:
    for case in range(len(rows)):
        for predictor in range(rows.shape[1]):
            totals[rows[case, predictor]] += weights[case]


def category_shares(rows: Array, weights: Array, n_rows: int) -> Array:
    totals = np.zeros(n_rows)
    _add_up(rows, weights, totals)
    return np.minimum(totals / weights.sum(), 1).astype(np.float32)


def fit_logistic(problem: Problem, table: Array, tolerance: float) -> None:
    """Move `table` to the posterior mode, to within about `tolerance` in log density."""
    variances = problem.shares * (1 - problem.shares)
    variances[INTERCEPT] = 1
    curvatures = problem.weights.sum() * variances * 0.6 / problem.n_levels + problem.precisions
    ones = np.ones(max(len(table), len(problem.outcomes)), np.float32)
    by_row = aligned_zeros((3, *table.shape))
    by_case = aligned_zeros((3, len(problem.outcomes), table.shape[1]))
    _minimize(problem, table, (1 / curvatures).astype(np.float32), ones, tolerance, by_row, by_case)


def predict_logistic(rows: Array, shares: Array, table: Array, n_levels: int) -> Array:
    """(n_cases, n_levels)"""
    out = aligned_zeros((len(rows), table.shape[1]))
    _predict(rows, shares, table, n_levels, out)
    return out[:, :n_levels]
