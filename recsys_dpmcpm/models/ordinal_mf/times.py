"""Adjust predictions for the time of a rating.

A user's ratings within one minute, hour or day have correlated residuals. So the residuals of their
training ratings near a query's time exponentially tilt its probabilities up or down.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.timestamps import seconds_per_unit

_DAY = 86_400
_WINDOWS = (0.5, 5, 20, 60, 300, 3600, _DAY / 2, 7 * _DAY, 60 * _DAY)  # seconds to either side
_SHRINKAGES = (3, 20)  # as numbers of pseudo-ratings with residual 0
_PRIOR_PRECISION = 10.0  # of the weights' normal prior

N_WEIGHTS = len(_WINDOWS) * len(_SHRINKAGES)


def _moments(proba: Array, levels: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of each row's distribution over the levels."""
    means = proba @ levels
    return means, np.maximum(proba @ levels**2 - means**2, 1e-12)


def standardize_levels(ratings: Ratings) -> Array:
    """Return the levels, standardised by the ratings' mean and standard deviation."""
    return np.asarray((ratings.levels - ratings.values.mean()) / (ratings.values.std() or 1))


def compute_residuals(train: Ratings, proba: Array) -> Array:
    """Return each rating's standardised residual and predictive variance, (2, n_ratings)."""
    levels = standardize_levels(train)
    means, variances = _moments(proba, levels)
    return np.array([levels[train.level_codes] - means, variances], np.float32)


class ResidualTimeline(NamedTuple):
    """The training ratings sorted by user and time, with cumulative sums of their residuals."""

    keys: Array  # complex, which NumPy sorts by the real part first: user + time x i
    cumulative: Array  # (2, n_ratings + 1), of the residuals and of their variances
    unit: float  # of the times, in seconds

    @classmethod
    def from_residuals(cls, train: Ratings, residuals: Array) -> "ResidualTimeline":
        """Build the timeline from the result of `compute_residuals`."""
        assert train.timestamps is not None
        unit = seconds_per_unit(train.timestamps) or 1.0
        order = np.lexsort((train.timestamps, train.user_codes))
        keys = train.user_codes[order] + 1j * unit * train.timestamps[order]
        cumulative = residuals[:, order].astype(float).cumsum(axis=1)
        return cls(keys, np.pad(cumulative, ((0, 0), (1, 0))), unit)

    def window_residuals(self, users: Array, times: Array) -> Array:
        """Return the user's shrunk mean residual in each window, (n_queries, N_WEIGHTS).

        A query without a time gets zeros.
        """
        queries = np.where(np.isnan(times), -1, users) + 1j * self.unit * np.nan_to_num(times)
        mean_variance = self.cumulative[1, -1] / len(self.keys)
        columns = []
        for window in _WINDOWS:
            start, stop = (np.searchsorted(self.keys, queries + 1j * w) for w in (-window, window))
            residual, variance = self.cumulative[:, stop] - self.cumulative[:, start]
            for shrinkage in _SHRINKAGES:
                columns.append(residual / (variance + shrinkage * mean_variance))
        return np.column_stack(columns)


def exponential_tilt(proba: Array, levels: Array, tilts: Array) -> Array:
    """Multiply each row's probabilities by exp(tilt x level), and normalise them."""
    tilted_proba = softmax(np.log(proba) + tilts[:, None] * levels, axis=1)
    return np.where(tilts[:, None] == 0, proba, tilted_proba)


def fit_tilt_weights(features: Array, proba: Array, levels: Array, codes: Array) -> Array:
    """Return the posterior mode of the weights that turn `window_residuals` into a tilt.

    The ratings, `codes`, must have been held out from the fit that gave `features` and `proba`.
    """
    weights = np.zeros(features.shape[1])
    for _ in range(5):  # Newton's method, on a concave function
        tilted_proba = exponential_tilt(proba, levels, features @ weights)
        means, variances = _moments(tilted_proba, levels)
        gradient = features.T @ (levels[codes] - means) - _PRIOR_PRECISION * weights
        information = (features.T * variances) @ features + _PRIOR_PRECISION * np.eye(len(weights))
        weights += np.linalg.solve(information, gradient)
    return weights
