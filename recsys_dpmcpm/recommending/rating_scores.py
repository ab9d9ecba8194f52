"""Ranking scores from a rating predictor: the expected rating, or exposure times P(like)."""

from collections.abc import Callable

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.recommending.exposure import ExposureModel
from recsys_dpmcpm.recommending.lists import Scores, top_k_indices, top_k_of_shortlists
from recsys_dpmcpm.recommending.query import Query

# The first shortlist is this many times as long as the list, which is enough for nearly every user.
_SHORTLIST_FACTOR = 6

# Maps rows of the query and items, each (n_pairs,), to expected ratings and like probabilities.
PredictFunction = Callable[[Array, Array], tuple[Array, Array]]


def score_by_rating(predict: PredictFunction, query: Query) -> Scores:
    """Score each candidate item by its expected rating."""
    scores = query.mask_excluded(np.zeros(query.user_items.shape))
    needs_fallback = query.is_cold & (not query.request.rank_cold_by_rating)
    is_candidate = (scores == 0) & ~needs_fallback[:, None]
    predictions = np.full((2, *scores.shape), np.nan)
    predictions[:, is_candidate] = predict(*np.nonzero(is_candidate))
    expected_ratings, like_proba = predictions
    scores[is_candidate] = expected_ratings[is_candidate]
    return Scores(scores, None, expected_ratings, like_proba, needs_fallback)


def score_by_exposure(predict: PredictFunction, exposure: ExposureModel, query: Query) -> Scores:
    """Find each user's top items by exposure times the probability of a like.

    The exposure is an upper bound of the score, so only a shortlist of the most exposed items needs
    predictions. A user for whom an item outside the shortlist could still win gets a longer one.
    """
    affinity = query.mask_excluded(exposure.affinity(query.user_items))
    n_users, n_items = affinity.shape
    n = min(query.request.n, n_items)
    top_items = np.empty((n_users, n), np.int64)
    top_values = np.empty((3, n_users, n))
    pending = np.arange(n_users)
    length = _SHORTLIST_FACTOR * n
    while len(pending):
        pending_affinity = affinity if len(pending) == n_users else affinity[pending]
        shortlists = top_k_indices(pending_affinity, length, lambda _, columns: columns)
        rows = np.arange(len(pending))[:, None]
        top_affinity = pending_affinity[rows, shortlists].astype(float)
        exposures = np.abs(top_affinity) ** float(exposure.power)
        upper_bounds = np.where(top_affinity > -np.inf, exposures, -np.inf)
        values, is_pending = _score_shortlists(predict, pending, shortlists, upper_bounds, n)
        best = top_k_of_shortlists(values[0], shortlists, pending, query)
        top_items[pending] = shortlists[rows, best]
        top_values[:, pending] = values[:, rows, best]
        pending = pending[is_pending & (length < n_items)]
        length *= _SHORTLIST_FACTOR
    scores, expected_ratings, like_proba = top_values
    return Scores(scores, top_items, expected_ratings, like_proba)


def _score_shortlists(
    predict: PredictFunction, users: Array, shortlists: Array, upper_bounds: Array, n: int
) -> tuple[Array, Array]:
    """Score each shortlist from its top, until no later item can enter the top `n`.

    Returns the scores, expected ratings and like probabilities, (3, n_users, length), and a mask of
    the users for whom an item outside the shortlist could still enter.
    """
    length = shortlists.shape[1]
    values = np.full((3, *shortlists.shape), np.nan)
    values[0] = -np.inf
    is_pending = np.ones(len(users), bool)
    start = 0
    while is_pending.any() and start < length:
        stop = min(max(2 * start, 2 * n), length)
        rows, columns = np.nonzero(is_pending[:, None] & (upper_bounds[:, start:stop] > -np.inf))
        columns += start
        values[1:, rows, columns] = predict(users[rows], shortlists[rows, columns])
        values[0, rows, columns] = upper_bounds[rows, columns] * values[2, rows, columns]
        nth_best = np.partition(values[0], -n, axis=1)[:, -n]
        last_bounds = upper_bounds[:, stop - 1]
        is_pending = (last_bounds >= nth_best) & (last_bounds > -np.inf)
        start = stop
    return values, is_pending
