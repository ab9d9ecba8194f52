"""Weighted multinomial logistic regression on categorical predictors.

The coefficients, `coef`, have a row for each one-hot feature and a column for each outcome level. A
sample is stored as the list of its features' rows, so a product with the one-hot design matrix is
one vector addition per predictor. MICE fits about a thousand of these regressions per data set, and
scikit-learn's general solver is too slow for that.
"""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array, aligned_zeros
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, kernel
from recsys_dpmcpm.kernels.lanes import WIDTH

INTERCEPT = 0  # the intercept's row of the coefficients

_MAX_ITER = 200


class LogisticProblem(NamedTuple):
    """The data and the normal prior of one regression.

    The features are centred on `feature_means`, which improves the conditioning. Outcomes and
    weights past the last of `rows` belong to pseudo-observations at that centre.
    """

    rows: Array  # (n_samples, n_predictors) uint32
    outcomes: Array  # int64
    weights: Array  # float32
    feature_means: Array  # (n_rows,) float32, the one-hot features' weighted means
    precisions: Array  # (n_rows,) float32, of the normal prior
    prior_mean: Array  # (n_rows, width) float32; 0 past `n_levels`
    n_levels: int


@helper
def _logits(rows: Array, feature_means: Array, coef: Array, out: Array) -> None:
    """Fill `out` with each sample's logits. Its rows past `rows` are pseudo-observations."""
    width = coef.shape[1]
    for offset in range(0, width, WIDTH):
        intercept = lanes.load(coef, INTERCEPT * width + offset)
        for sample in range(len(rows), len(out)):
            lanes.store(out, sample * width + offset, intercept)
        for row in range(INTERCEPT + 1, len(feature_means)):
            intercept -= lanes.load(coef, row * width + offset) * feature_means[row]
        for sample in range(len(rows)):
            even, odd = intercept, lanes.fill(0.0)
            for predictor in range(1, rows.shape[1], 2):
                even += lanes.load(coef, rows[sample, predictor - 1] * width + offset)
                odd += lanes.load(coef, rows[sample, predictor] * width + offset)
            if rows.shape[1] % 2:
                even += lanes.load(coef, rows[sample, rows.shape[1] - 1] * width + offset)
            lanes.store(out, sample * width + offset, even + odd)


@helper
def _softmax(logits: Array, logit_change: Array, step: float, n_levels: int, out: Array) -> None:
    """Fill `out` with the softmax of `logits + step * logit_change`."""
    width = logits.shape[1]
    for sample_start in range(0, logits.size, width):
        lane_max, total = lanes.fill(-np.inf), lanes.fill(0.0)
        for offset in range(0, width, WIDTH):
            index = sample_start + offset
            logit = lanes.load(logits, index) + lanes.load(logit_change, index) * step
            logit = lanes.select_less(lanes.lane_indices() + offset, n_levels, logit, -np.inf)
            lanes.store(out, index, logit)
            lane_max = lanes.maximum(lane_max, logit)
        max_logit = lanes.reduce_max(lane_max)
        for offset in range(sample_start, sample_start + width, WIDTH):
            weight = lanes.exp(lanes.maximum(lanes.load(out, offset) - max_logit, -30.0))
            weight = lanes.select_less(lanes.load(out, offset), -1e30, 0.0, weight)
            lanes.store(out, offset, weight)
            total += weight
        for offset in range(sample_start, sample_start + width, WIDTH):
            lanes.store(out, offset, lanes.load(out, offset) / lanes.reduce_sum(total))


@helper
def _gradient(problem: LogisticProblem, coef: Array, proba: Array, out: Array) -> None:
    """Fill `out` with the gradient of the negative log posterior."""
    rows, width = problem.rows, coef.shape[1]
    for offset in range(0, width, WIDTH):
        for row in range(len(coef)):
            index = row * width + offset
            deviation = lanes.load(coef, index) - lanes.load(problem.prior_mean, index)
            lanes.store(out, index, deviation * problem.precisions[row])
        error_sum = lanes.fill(0.0)
        for sample in range(len(proba)):
            target = lanes.one_hot(problem.outcomes[sample] - offset)
            error = lanes.load(proba, sample * width + offset) - target
            error *= problem.weights[sample]
            if sample >= len(rows):  # a pseudo-observation, whose centred features are 0
                index = INTERCEPT * width + offset
                lanes.store(out, index, lanes.load(out, index) + error)
                continue
            error_sum += error
            for predictor in range(rows.shape[1]):
                index = rows[sample, predictor] * width + offset
                lanes.store(out, index, lanes.load(out, index) + error)
        for row in range(len(coef)):
            mean = -1.0 if row == INTERCEPT else problem.feature_means[row]
            index = row * width + offset
            lanes.store(out, index, lanes.load(out, index) - error_sum * mean)


@helper
def _dot(a: Array, b: Array, row_weights: Array) -> float:
    """Return the inner product of two matrices, with a weight for each row."""
    result, width = lanes.fill(0.0), a.shape[1]
    for row in range(len(a)):
        for offset in range(row * width, (row + 1) * width, WIDTH):
            result += lanes.load(a, offset) * lanes.load(b, offset) * row_weights[row]
    return float(lanes.reduce_sum(result))


@helper
def _scale_and_add(y: Array, a: float, x: Array, b: float, row_weights: Array) -> None:
    """Set y = a * y + b * row_weights * x, in place."""
    width = y.shape[1]
    for row in range(len(y)):
        for offset in range(row * width, (row + 1) * width, WIDTH):
            weight = b * row_weights[row]
            lanes.store(y, offset, lanes.load(y, offset) * a + lanes.load(x, offset) * weight)


@helper
def _directional_derivatives(
    problem: LogisticProblem, proba: Array, logit_change: Array
) -> tuple[float, float]:
    """Return the slope and curvature of the negative log likelihood along `logit_change`."""
    slope, curvature, width = 0.0, 0.0, proba.shape[1]
    for sample in range(len(proba)):
        first_moment, second_moment = lanes.fill(0.0), lanes.fill(0.0)
        for offset in range(sample * width, (sample + 1) * width, WIDTH):
            weighted = lanes.load(proba, offset) * lanes.load(logit_change, offset)
            first_moment += weighted
            second_moment += weighted * lanes.load(logit_change, offset)
        mean = lanes.reduce_sum(first_moment)
        slope += problem.weights[sample] * (mean - logit_change[sample, problem.outcomes[sample]])
        curvature += problem.weights[sample] * (lanes.reduce_sum(second_moment) - mean * mean)
    return slope, curvature


@kernel
def _minimize(
    problem: LogisticProblem,
    coef: Array,
    preconditioner: Array,
    ones: Array,
    tolerance: float,
    coef_buffers: Array,
    sample_buffers: Array,
) -> None:
    """Minimise the negative log posterior over `coef`, in place.

    The method is preconditioned conjugate gradients (Polak-Ribiere). The line search takes a Newton
    step and backtracks.
    """
    gradient, previous_gradient, direction = coef_buffers[0], coef_buffers[1], coef_buffers[2]
    logits, logit_change, proba = sample_buffers[0], sample_buffers[1], sample_buffers[2]
    _logits(problem.rows, problem.feature_means, coef, logits)
    _softmax(logits, logit_change, 0.0, problem.n_levels, proba)
    previous_squared_norm = np.inf
    for _ in range(_MAX_ITER):
        gradient, previous_gradient = previous_gradient, gradient
        _gradient(problem, coef, proba, gradient)
        squared_norm = _dot(gradient, gradient, preconditioner)
        if squared_norm < tolerance:
            return
        cross_term = _dot(gradient, previous_gradient, preconditioner)
        beta = max((squared_norm - cross_term) / previous_squared_norm, 0.0)
        # Restart if the new direction would barely descend.
        if beta * _dot(gradient, direction, ones) > 0.5 * squared_norm:
            beta = 0.0
        _scale_and_add(direction, beta, gradient, -1.0, preconditioner)
        previous_squared_norm = squared_norm
        initial_slope = _dot(gradient, direction, ones)
        _logits(problem.rows, problem.feature_means, direction, logit_change)
        prior_curvature = _dot(direction, direction, problem.precisions)
        old_data_slope, curvature = _directional_derivatives(problem, proba, logit_change)
        step = -initial_slope / (max(curvature, 0.0) + prior_curvature)
        for _ in range(30):  # Newton's step overshoots where probabilities are near 0 or 1
            _softmax(logits, logit_change, step, problem.n_levels, proba)
            data_slope = _directional_derivatives(problem, proba, logit_change)[0]
            slope = initial_slope + data_slope - old_data_slope + step * prior_curvature
            if slope < -0.3 * initial_slope:
                break
            step *= 0.5
        _scale_and_add(coef, 1.0, direction, step, ones)
        _scale_and_add(logits, 1.0, logit_change, step, ones)


@kernel
def _predict(rows: Array, feature_means: Array, coef: Array, n_levels: int, out: Array) -> None:
    """Fill `out` with each sample's probabilities."""
    _logits(rows, feature_means, coef, out)
    _softmax(out, out, 0.0, n_levels, out)


@kernel
def _sum_weights(rows: Array, weights: Array, totals: Array) -> None:
    """Add each sample's weight to the totals of its one-hot features."""
    for sample in range(len(rows)):
        for predictor in range(rows.shape[1]):
            totals[rows[sample, predictor]] += weights[sample]


def one_hot_means(rows: Array, weights: Array, n_rows: int) -> Array:
    """Return the weighted mean of each one-hot feature, of shape (n_rows,)."""
    totals = np.zeros(n_rows)
    _sum_weights(rows, weights, totals)
    return np.minimum(totals / weights.sum(), 1).astype(np.float32)


def fit_logistic(problem: LogisticProblem, coef: Array, tolerance: float) -> None:
    """Move `coef` to the posterior mode, to within about `tolerance` in log density."""
    variances = problem.feature_means * (1 - problem.feature_means)
    variances[INTERCEPT] = 1
    curvatures = problem.weights.sum() * variances * 0.6 / problem.n_levels + problem.precisions
    ones = np.ones(max(len(coef), len(problem.outcomes)), np.float32)
    coef_buffers = aligned_zeros((3, *coef.shape))
    sample_buffers = aligned_zeros((3, len(problem.outcomes), coef.shape[1]))
    preconditioner = (1 / curvatures).astype(np.float32)
    _minimize(problem, coef, preconditioner, ones, tolerance, coef_buffers, sample_buffers)


def predict_logistic(rows: Array, feature_means: Array, coef: Array, n_levels: int) -> Array:
    """Return each sample's probabilities, of shape (n_samples, n_levels)."""
    out = aligned_zeros((len(rows), coef.shape[1]))
    _predict(rows, feature_means, coef, n_levels, out)
    return out[:, :n_levels]
