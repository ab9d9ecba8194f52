"""The standard error of the mean paired difference between two models. See docs/methods.md."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from recsys_dpmcpm.arrays import Array

N_BLOCKS = 20
N_FITS = 5  # a stochastic model is refitted with other seeds until it has this many fits
# Subtracting all the residual variance is unbiased, but with five fits it too often leaves 0, and a
# model then differs significantly from itself. Half gives about 5% in experiments/intervals.py.
_RESIDUAL_WEIGHT = 0.5


class StandardError(NamedTuple):
    """A standard error with its degrees of freedom. Both are NaN if it cannot be estimated."""

    value: float = np.nan
    dof: float = np.nan

    def margin(self, level: float) -> float:
        """Return the half-width of the t interval at this confidence level."""
        return float(stats.t.ppf((1 + level) / 2, self.dof) * self.value)

    def p_value(self, difference: float) -> float:
        """Return the two-sided p-value of a t-test that the true difference is 0."""
        if self.value == 0:
            return float(difference == 0)
        return float(2 * stats.t.sf(abs(difference) / self.value, self.dof))


def user_blocks(n_users: int) -> Array:
    """Assign each user to a block, in the same way for every split and model."""
    return np.random.default_rng(0).permutation(n_users) % N_BLOCKS


def standard_error_from_splits(differences: Array, test_train_ratio: float) -> StandardError:
    """Estimate the standard error from one paired difference for each split.

    The variance is multiplied by 1/n + `test_train_ratio`, the test size over the training size.
    That is Nadeau and Bengio's (2003) correction for splits that share their ratings.
    """
    n = len(differences)
    if n < 2 or not np.isfinite(differences).all():
        return StandardError()
    return StandardError(
        float(np.sqrt(np.var(differences, ddof=1) * (1 / n + test_train_ratio))), n - 1
    )


def between_fit_variance(scores: Array) -> float:
    """Estimate the variance component of the fits, from scores of shape (n_fits, n_blocks).

    That is the variance that shifts all of a fit's blocks together. The estimate follows the
    two-way analysis of variance, and may be negative.
    """
    n_fits, n_blocks = scores.shape
    if n_fits < 2 or n_blocks < 2 or not np.isfinite(scores).all():
        return 0.0
    fit_means = scores.mean(axis=1)
    residuals = scores - fit_means[:, None] - scores.mean(axis=0) + scores.mean()
    residual_variance = (residuals**2).sum() / ((n_fits - 1) * (n_blocks - 1))
    return float(fit_means.var(ddof=1) - _RESIDUAL_WEIGHT * residual_variance / n_blocks)


def standard_error_from_blocks(differences: Array, seed_variance: float = 0.0) -> StandardError:
    """Estimate the standard error from paired differences of shape (n_splits, n_blocks).

    The blocks of users are the same in every split, so their means vary as samples of users would.
    They miss the variance between fits, which shifts all blocks together. The splits measure that,
    and so do the refits behind `seed_variance`. Each may miss what the other sees, so the larger is
    used.
    """
    n_splits, n_blocks = differences.shape
    if not np.isfinite(differences).all():
        return StandardError()
    user_variance = float(differences.mean(axis=0).var(ddof=1)) / n_blocks
    fit_variance = max(between_fit_variance(differences), seed_variance, 0) / n_splits
    variance = user_variance + fit_variance
    if variance == 0:
        return StandardError(0.0, n_blocks - 1)
    # Satterthwaite's degrees of freedom. Splits and refits together are at least N_FITS fits.
    n_fits = max(n_splits, N_FITS)
    dof = variance**2 / (user_variance**2 / (n_blocks - 1) + fit_variance**2 / (n_fits - 1))
    return StandardError(float(np.sqrt(variance)), dof)


def holm_adjust(p_values: Array) -> Array:
    """Adjust p-values for multiple comparisons (Holm, 1979). A NaN is kept, and not counted."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
