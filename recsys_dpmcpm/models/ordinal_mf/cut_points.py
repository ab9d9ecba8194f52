"""Initial values of the cut points. They converge slowly, so these save most of the burn-in."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import level_shares
from recsys_dpmcpm.models.ordinal_mf.state import SparseRatings

# Heuristic standard deviations of all latent scores, and of one user's, in units of the noise.
_OVERALL_STD = 1.35
_WITHIN_USER_STD = 1.2


class MarginalCutPoints(NamedTuple):
    """The cut points that the overall level proportions imply, on which their prior is centred."""

    log_gaps: Array  # (n_levels - 2,)
    cut_weights: Array  # (n_levels - 1,); the cut points have mean 0 under these weights
    mean_score: float  # of the latent scores, relative to the centred cut points


def marginal_cut_points(ratings: Ratings) -> MarginalCutPoints:
    """Compute cut points from the normal quantiles of the cumulative level proportions."""
    quantiles = ndtri(np.cumsum(level_shares(ratings))[:-1])
    # Centring on the cuts that have ratings near them lets the outer ones move freely.
    weights = np.exp(-(quantiles**2) / 2)
    weights /= max(weights.sum(), 1e-300)
    cuts = _OVERALL_STD * quantiles
    return MarginalCutPoints(
        np.log(np.diff(cuts)), weights.astype(np.float32), -float(weights @ cuts)
    )


def initial_log_gaps(by_user: SparseRatings, n_levels: int) -> Array:
    """Return the log gaps that each user's level proportions imply, (n_users, n_levels - 2).

    The proportions are smoothed with one pseudo-rating per level, distributed as those of a typical
    user with the same mean latent score.
    """
    n_ratings = np.diff(by_user.starts)
    cells = np.repeat(np.arange(len(n_ratings)) * n_levels, n_ratings)
    cells += by_user.levels
    counts = np.bincount(cells, minlength=len(n_ratings) * n_levels).reshape(-1, n_levels)
    proportions = (counts.sum(axis=0) + 0.5) / (len(cells) + 0.5 * n_levels)
    mean_scores = counts @ ndtri(proportions.cumsum() - proportions / 2) / (n_ratings + 2)
    cuts = _OVERALL_STD * (ndtri(proportions.cumsum()[:-1]) - mean_scores[:, None])
    cumulative = counts.cumsum(axis=1)[:, :-1] + n_levels * ndtr(cuts / _WITHIN_USER_STD)
    quantiles = ndtri(np.clip(cumulative / (n_ratings + n_levels)[:, None], 1e-9, 1 - 1e-9))
    return np.asarray(np.log(_WITHIN_USER_STD * np.maximum(np.diff(quantiles), 1e-4)))
