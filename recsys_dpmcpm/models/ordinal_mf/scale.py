"""Where the cut points start. They settle slowly, so a good start saves most of the burn-in."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import level_shares
from recsys_dpmcpm.models.ordinal_mf.state import Rated

# First guesses at the deviation of all scores, and of one user's, in units of the noise.
_OVERALL_SPREAD = 1.35
_OWN_SPREAD = 1.2


class Scale(NamedTuple):
    """Where the levels' shares put the cut points, which is the centre of their prior."""

    log_gaps: Array  # (n_levels - 2,)
    cut_weights: Array  # (n_levels - 1,)
    mean_score: float


def overall_scale(ratings: Ratings) -> Scale:
    quantiles = ndtri(np.cumsum(level_shares(ratings))[:-1])
    # Centring on the cuts that have ratings near them lets the outer ones move freely.
    weights = np.exp(-(quantiles**2) / 2)
    weights /= max(weights.sum(), 1e-300)
    cuts = _OVERALL_SPREAD * quantiles
    return Scale(np.log(np.diff(cuts)), weights.astype(np.float32), -float(weights @ cuts))


def own_log_gaps(by_user: Rated, n_levels: int) -> Array:
    """Where each user's own shares of the levels put their cut points. (n_users, n_levels - 2)

    The shares are smoothed by one rating a level, from a typical user who is as generous.
    """
    sizes = np.diff(by_user.starts)
    cells = np.repeat(np.arange(len(sizes)) * n_levels, sizes)
    cells += by_user.levels
    counts = np.bincount(cells, minlength=len(sizes) * n_levels).reshape(-1, n_levels)
    shares = (counts.sum(axis=0) + 0.5) / (len(cells) + 0.5 * n_levels)
    generosity = counts @ ndtri(shares.cumsum() - shares / 2) / (sizes + 2)
    cuts = _OVERALL_SPREAD * (ndtri(shares.cumsum()[:-1]) - generosity[:, None])
    below = counts.cumsum(axis=1)[:, :-1] + n_levels * ndtr(cuts / _OWN_SPREAD)
    quantiles = ndtri(np.clip(below / (sizes + n_levels)[:, None], 1e-9, 1 - 1e-9))
    return np.asarray(np.log(_OWN_SPREAD * np.maximum(np.diff(quantiles), 1e-4)))
