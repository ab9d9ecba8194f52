"""The uncertainty of a mean difference between two models. See docs/methods.md."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from recsys_dpmcpm.arrays import Array

N_BLOCKS = 20
N_FITS = 5  # a random model is fitted this often, by more seeds if there are fewer splits
# Taking off all the noise is unbiased, but from five fits it too often leaves nothing, and a model
# is then called different from itself. Half gives about 5% in experiments/intervals.py.
_NOISE_TAKEN_OFF = 0.5


class Spread(NamedTuple):
    """A standard error with its degrees of freedom. Both are NaN if the data cannot tell."""

    error: float = np.nan
    degrees: float = np.nan

    def margin(self, level: float) -> float:
        return float(stats.t.ppf((1 + level) / 2, self.degrees) * self.error)

    def p_value(self, difference: float) -> float:
        if self.error == 0:
            return float(difference == 0)
        return float(2 * stats.t.sf(abs(difference) / self.error, self.degrees))


def user_blocks(n_users: int) -> Array:
    """Each user's block, which is the same for every split and model."""
    return np.random.default_rng(0).permutation(n_users) % N_BLOCKS


def spread_of_splits(differences: Array, overlap: float) -> Spread:
    """The variance times 1/n + `overlap`, the test size over the training size, as Nadeau and
    Bengio (2003) correct for splits that share their ratings."""
    n = len(differences)
    if n < 2 or not np.isfinite(differences).all():
        return Spread()
    return Spread(float(np.sqrt(np.var(differences, ddof=1) * (1 / n + overlap))), n - 1)


def variance_of_fits(scores: Array) -> float:
    """The variance that moves all of a fit's blocks alike, from scores of shape (n_fits, n_blocks).

    This follows the two-way analysis of variance, and may be below 0.
    """
    n_fits, n_blocks = scores.shape
    if n_fits < 2 or n_blocks < 2 or not np.isfinite(scores).all():
        return 0.0
    by_fit = scores.mean(axis=1)
    residuals = scores - by_fit[:, None] - scores.mean(axis=0) + scores.mean()
    noise = (residuals**2).sum() / ((n_fits - 1) * (n_blocks - 1))
    return float(by_fit.var(ddof=1) - _NOISE_TAKEN_OFF * noise / n_blocks)


def spread_of_blocks(differences: Array, seed_variance: float = 0.0) -> Spread:
    """From a difference for each split and each block of users, (n_splits, n_blocks).

    The blocks are the same in every split, so their means vary as samples of users would. They
    miss what a fit does to all blocks alike. The splits show that, and so do the refits behind
    `seed_variance`; each may miss what the other sees, so the larger counts.
    """
    n_splits, n_blocks = differences.shape
    if not np.isfinite(differences).all():
        return Spread()
    of_users = float(differences.mean(axis=0).var(ddof=1)) / n_blocks
    of_fits = max(variance_of_fits(differences), seed_variance, 0) / n_splits
    variance = of_users + of_fits
    if variance == 0:
        return Spread(0.0, n_blocks - 1)
    # Satterthwaite's degrees of freedom. Splits and refits together are at least N_FITS fits.
    n_fits = max(n_splits, N_FITS)
    degrees = variance**2 / (of_users**2 / (n_blocks - 1) + of_fits**2 / (n_fits - 1))
    return Spread(float(np.sqrt(variance)), degrees)


def holm(p_values: Array) -> Array:
    """Holm's (1979) adjustment for many comparisons. A NaN stays one, and is not counted."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
