"""What ratings entered together share.

A user's ratings of one minute, hour or day err the same way. So the errors of their training
ratings around a query's time tilt its probabilities up or down.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.timestamps import seconds_per_unit

_DAY = 86_400
_WINDOWS = (0.5, 5, 20, 60, 300, 3600, _DAY / 2, 7 * _DAY, 60 * _DAY)  # seconds to either side
_SHRINKAGES = (3, 20)  # in ratings
_PRECISION = 10.0  # of the weights' normal prior

N_WEIGHTS = len(_WINDOWS) * len(_SHRINKAGES)


def _moments(chances: Array, levels: Array) -> tuple[Array, Array]:
    means = chances @ levels
    return means, np.maximum(chances @ levels**2 - means**2, 1e-12)


def standard_levels(ratings: Ratings) -> Array:
    return np.asarray((ratings.levels - ratings.values.mean()) / (ratings.values.std() or 1))


def training_errors(train: Ratings, chances: Array) -> Array:
    """Each rating's residual and its variance, on the standard scale. (2, n_ratings)"""
    levels = standard_levels(train)
    means, variances = _moments(chances, levels)
    return np.array([levels[train.level_codes] - means, variances], np.float32)


class Timeline(NamedTuple):
    """The training ratings by user and time, with running totals of their errors."""

    keys: Array  # complex, which NumPy sorts by the real part first: user + time x i
    totals: Array  # (2, n_ratings + 1)
    unit: float  # of the times, in seconds

    @classmethod
    def of(cls, train: Ratings, errors: Array) -> "Timeline":
        assert train.timestamps is not None
        unit = seconds_per_unit(train.timestamps) or 1.0
        order = np.lexsort((train.timestamps, train.user_codes))
        keys = train.user_codes[order] + 1j * unit * train.timestamps[order]
        return cls(
            keys, np.pad(errors[:, order].astype(float).cumsum(axis=1), ((0, 0), (1, 0))), unit
        )

    def nearby_errors(self, users: Array, times: Array) -> Array:
        """The shrunk mean errors in each window, and 0 without a time. (n_queries, N_WEIGHTS)"""
        moments = np.where(np.isnan(times), -1, users) + 1j * self.unit * np.nan_to_num(times)
        usual = self.totals[1, -1] / len(self.keys)
        found = []
        for window in _WINDOWS:
            start, stop = (np.searchsorted(self.keys, moments + 1j * w) for w in (-window, window))
            error, variance = self.totals[:, stop] - self.totals[:, start]
            found += [error / (variance + shrinkage * usual) for shrinkage in _SHRINKAGES]
        return np.column_stack(found)


def tilted(chances: Array, levels: Array, tilts: Array) -> Array:
    found = softmax(np.log(chances) + tilts[:, None] * levels, axis=1)
    return np.where(tilts[:, None] == 0, chances, found)


def fit_weights(errors: Array, chances: Array, levels: Array, codes: Array) -> Array:
    """The most probable weights of `nearby_errors`, from ratings that their fit did not see."""
    weights = np.zeros(errors.shape[1])
    for _ in range(5):  # Newton's method, on a concave function
        means, variances = _moments(tilted(chances, levels, errors @ weights), levels)
        slope = errors.T @ (levels[codes] - means) - _PRECISION * weights
        curvature = (errors.T * variances) @ errors + _PRECISION * np.eye(len(weights))
        weights += np.linalg.solve(curvature, slope)
    return weights
